"""How the table ``priors`` opens: whether each term is alive, and what the prior then earns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from matplotlib.figure import Figure

from physioprior.evaluation.predictions import Predictions, by_model
from physioprior.studies.declarations import Section, Table
from physioprior.studies.reports.figures import PALETTE, new_figure
from physioprior.studies.reports.sections.contrasts import Contrast
from physioprior.studies.reports.sections.variants import arm_sections
from physioprior.studies.reports.summary import Summary

_LEAST_SHARE, _LEAST_CHANGED = 0.01, 0.01  # for a term to count as alive

Gains = Mapping[str, Mapping[str, Contrast]]  # model → condition → against the row without a prior


@dataclass(frozen=True)
class TermActivity:
    model: str
    term: str
    share: float  # of the gradient
    changed: int
    tested: int
    retrained: bool

    @property
    def is_alive(self) -> bool:
        return self.share >= _LEAST_SHARE and self.changed >= _LEAST_CHANGED * self.tested


def term_activity(cells: Sequence[Predictions]) -> Iterator[TermActivity]:
    for model, model_cells in by_model([cell for cell in cells if cell.terms]).items():
        tested = sum(len(cell.labels) for cell in model_cells)
        for term, first in model_cells[0].terms.items():
            found = [cell.terms[term] for cell in model_cells]
            share, changed = fmean(f["share"] for f in found), sum(f["changed"] for f in found)
            yield TermActivity(model, term, share, changed, tested, first["retrained"])


def row_without_prior(table: Table) -> str | None:
    """What the others are compared with, unless ``--models`` has left no such pair."""
    names = [model.name for model in table.models]
    return next((name for name in names if name.endswith("-no-prior") and len(names) > 1), None)


def priors_sections(arms: Sequence[Summary], cells: Sequence[Predictions]) -> Iterator[Section]:
    if measured := list(term_activity(cells)):
        yield _alive(measured)
    if (bare := row_without_prior(arms[0].table)) is None:
        yield from arm_sections(arms)
        return
    gains = {
        model.name: {
            c: Contrast(arm.of(model.name).subjects_under[c], arm.of(bare).subjects_under[c])
            for arm in arms
            for c in arm.table.conditions
        }
        for model in arms[0].table.models
        if model.name != bare
    }
    yield _earnings(gains, bare, arms[0].metric)


def _alive(measured: Sequence[TermActivity]) -> Section:
    grid = [
        ["Model", "Term", "Share of the gradient", "Predictions changed", "Without it", "Alive"]
    ]
    for life in measured:
        changed = f"{life.changed:,} of {life.tested:,}"
        how = "trained anew" if life.retrained else "silenced"
        alive = "yes" if life.is_alive else "no"
        grid.append([life.model, life.term, f"{life.share:.2%}", changed, how, alive])
    text = (
        f"A term is alive if it has {_LEAST_SHARE:.0%} of the gradient in the second half of "
        f"training, and {_LEAST_CHANGED:.0%} of the predictions change without it. A silenced term "
        "gives all examples the same output in the fitted model. One that acts only in training is "
        "removed, and the model is trained anew with the same seed. Both are measured on every "
        "fifth fold."
    )
    clauses = []
    for model in dict.fromkeys(life.model for life in measured):
        model_terms = [life for life in measured if life.model == model]
        inert = [life.term for life in model_terms if not life.is_alive]
        state = f"{' and '.join(inert)} {'is' if len(inert) == 1 else 'are'} inert"
        whole = "the prior is inert" if inert else "the prior is alive"
        clauses.append(f"{model}, {state if 0 < len(inert) < len(model_terms) else whole}")
    return Section("Is each term alive?", text, grid, finding=f"In {'; in '.join(clauses)}.")


def _earnings(gains: Gains, bare: str, metric: str) -> Section:
    grid = [["Model", "Condition", "Score", bare, "Points", "95% interval", "Better / worse", "p"]]
    for model, by_condition in gains.items():
        for condition, gain in by_condition.items():
            points, interval, p = gain.texts()
            scores = f"{gain.full.score:.1%}", f"{gain.bare.score:.1%}"
            grid.append([model, condition, *scores, points, interval, gain.tally, p])
    firsts = {model: next(iter(by_condition.values())) for model, by_condition in gains.items()}
    units = next(iter(firsts.values())).units
    text = (
        f"Each row against {bare}, in {metric}. All had the same data, help and training. "
        f"Intervals and paired tests are over {units}, without correction."
    )
    if any(gain.is_borderline for by_condition in gains.values() for gain in by_condition.values()):
        text += " They are different methods, and a gain on which they disagree is borderline."
    clauses = [
        f"{gain.points:+z.1f} points in {m} ({gain.test_text})" for m, gain in firsts.items()
    ]
    finding = f"On clean data, the prior changes {metric} by {', and by '.join(clauses)}."
    return Section("What the prior earns", text, grid, _gain_figure(gains, bare, metric), finding)


def _gain_figure(gains: Gains, bare: str, metric: str) -> Figure:
    figure, axes = new_figure(2.6)
    for number, (model, by_condition) in enumerate(gains.items()):
        rows = [row + 0.25 * (number - (len(gains) - 1) / 2) for row in range(len(by_condition))]
        colour = PALETTE[1 - number % 2]
        for row, gain in zip(rows, by_condition.values(), strict=True):
            if gain.interval:
                axes.plot(gain.interval, [row, row], color=colour, linewidth=2.5)
        axes.plot(
            [gain.points for gain in by_condition.values()], rows, "o", color=colour, label=model
        )
        axes.set_yticks(range(len(rows)), list(by_condition))
    axes.axvline(0, color="#555", linestyle=":", linewidth=1)
    axes.invert_yaxis()
    axes.margins(y=0.15)
    axes.set_xlabel(f"Points of {metric} over {bare}, with the 95% interval")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
