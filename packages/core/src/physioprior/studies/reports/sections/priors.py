"""The opening sections of the table `priors`: whether each term acts, and what the prior gains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean

from matplotlib.figure import Figure

from physioprior.evaluation.predictions import Cells, by_model, group_by
from physioprior.studies.declarations import Section, Table
from physioprior.studies.reports.figures import PALETTE, REFERENCE_LINE, new_figure, side_legend
from physioprior.studies.reports.sections.contrasts import CONTRAST_COLUMNS, Contrast
from physioprior.studies.reports.sections.variants import variant_sections
from physioprior.studies.reports.summary import Summary

# A term is alive if it has this share of the gradient, and changes this share of the predictions.
_MIN_SHARE, _MIN_CHANGED = 0.01, 0.01

Gains = dict[str, dict[str, Contrast]]  # model → condition → against the row without a prior


@dataclass(frozen=True)
class TermActivity:
    model: str
    term: str
    share: float  # of the gradient
    changed: int  # test predictions that change without the term
    n_tested: int
    retrained: bool  # to remove the term; otherwise it was silenced in the fitted model

    @property
    def is_alive(self) -> bool:
        return self.share >= _MIN_SHARE and self.changed >= _MIN_CHANGED * self.n_tested


def term_activity(cells: Cells) -> Iterator[TermActivity]:
    for model, model_cells in by_model([cell for cell in cells if cell.terms]).items():
        n_tested = sum(len(cell.labels) for cell in model_cells)
        for term, first in model_cells[0].terms.items():
            share = fmean(cell.terms[term]["share"] for cell in model_cells)
            changed = sum(cell.terms[term]["changed"] for cell in model_cells)
            yield TermActivity(model, term, share, changed, n_tested, first["retrained"])


def row_without_prior(table: Table) -> str | None:
    """The model that the others are compared with, unless `--models` has left no such pair."""
    names = [model.name for model in table.models]
    return next((name for name in names if name.endswith("-no-prior") and len(names) > 1), None)


def priors_sections(variants: Sequence[Summary], cells: Cells) -> Iterator[Section]:
    if activities := list(term_activity(cells)):
        yield _activity_section(activities)
    if baseline := row_without_prior(variants[0].table):
        yield _gain_section(variants, baseline)
    else:
        yield from variant_sections(variants)


def _activity_section(activities: Sequence[TermActivity]) -> Section:
    grid = [
        ["Model", "Term", "Share of the gradient", "Predictions changed", "Without it", "Alive"]
    ]
    for row in activities:
        changed = f"{row.changed:,} of {row.n_tested:,}"
        removal = "trained anew" if row.retrained else "silenced"
        alive = "yes" if row.is_alive else "no"
        grid.append([row.model, row.term, f"{row.share:.2%}", changed, removal, alive])
    text = (
        f"A term is alive if it has {_MIN_SHARE:.0%} of the gradient in the second half of "
        f"training, and {_MIN_CHANGED:.0%} of the predictions change without it. A silenced term "
        "gives all examples the same output in the fitted model. One that acts only in training is "
        "removed, and the model is trained anew with the same seed. Both are measured on every "
        "fifth fold."
    )
    clauses = []
    for model, rows in group_by(activities, lambda row: row.model).items():
        inert = [row.term for row in rows if not row.is_alive]
        some = f"{' and '.join(inert)} {'is' if len(inert) == 1 else 'are'} inert"
        whole = "the prior is inert" if inert else "the prior is alive"
        clauses.append(f"{model}, {some if 0 < len(inert) < len(rows) else whole}")
    return Section("Is each term alive?", text, grid, finding=f"In {'; in '.join(clauses)}.")


def _gain_section(variants: Sequence[Summary], baseline: str) -> Section:
    table, metric = variants[0].table, variants[0].metric
    gains: Gains = {model.name: {} for model in table.models if model.name != baseline}
    grid = [["Model", "Condition", "Score", baseline, *CONTRAST_COLUMNS]]
    for model, variant in product(gains, variants):
        for condition, scores in variant[model].scores_under.items():
            gains[model][condition] = Contrast(scores, variant[baseline].scores_under[condition])
    for model, by_condition in gains.items():
        for condition, gain in by_condition.items():
            both = f"{gain.full.score:.1%}", f"{gain.ablated.score:.1%}"
            grid.append([model, condition, *both, *gain.columns()])
    clean = {model: by_condition[table.conditions[0]] for model, by_condition in gains.items()}
    units = next(iter(clean.values())).sample_size_text
    text = (
        f"Each row against {baseline}, in {metric}. All had the same data, help and training. "
        f"Intervals and paired tests are over {units}, without correction."
    )
    if any(gain.is_borderline for by_condition in gains.values() for gain in by_condition.values()):
        text += " They are different methods, and a gain on which they disagree is borderline."
    clauses = [f"{gain.points:+z.1f} points in {m} ({gain.test_text})" for m, gain in clean.items()]
    finding = f"On clean data, the prior changes {metric} by {', and by '.join(clauses)}."
    figure = _gain_figure(gains, baseline, metric)
    return Section("What the prior earns", text, grid, figure, finding)


def _gain_figure(gains: Gains, baseline: str, metric: str) -> Figure:
    figure, axes = new_figure(2.6)
    for index, (model, by_condition) in enumerate(gains.items()):
        rows = [row + 0.25 * (index - (len(gains) - 1) / 2) for row in range(len(by_condition))]
        colour = PALETTE[1 - index % 2]
        for row, gain in zip(rows, by_condition.values(), strict=True):
            if gain.interval:
                axes.plot(gain.interval, [row, row], color=colour, linewidth=2.5)
        points = [gain.points for gain in by_condition.values()]
        axes.plot(points, rows, "o", color=colour, label=model)
        axes.set_yticks(range(len(rows)), list(by_condition))
    axes.axvline(0, **REFERENCE_LINE)
    axes.invert_yaxis()
    axes.margins(y=0.15)
    axes.set_xlabel(f"Points of {metric} over {baseline}, with the 95% interval")
    return side_legend(figure)
