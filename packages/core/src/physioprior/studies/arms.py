"""A table's section on what each protocol is worth, beside its control on shuffled labels."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from physioprior.errors import listing
from physioprior.evaluation.conditions import SHUFFLED
from physioprior.evaluation.metrics import METRICS, chance_score, scores
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.evaluation.significance import confidence_interval
from physioprior.studies.figures import arm_figure, upper_first
from physioprior.studies.predictions import Predictions, by_model
from physioprior.studies.study import Section, Table


def is_of(arm: Table, cell: Predictions) -> bool:
    return cell.protocol == arm.protocol and arm.conditions[0] in cell.probabilities


def arm_sections(table: Table, cells: Sequence[Predictions]) -> Iterator[Section]:
    """``cells`` are those of all the table's arms."""
    arms = {_title(arm): arm for arm in table.arms()}
    if len(arms) == 1:
        return
    results: dict[str, dict[str, list[float]]] = {}  # arm → model → score per fold
    chances = {}
    for title, arm in arms.items():
        models = by_model([cell for cell in cells if is_of(arm, cell)])
        results[title] = {
            name: [scores(*cell.outcome(arm.conditions[0]))[table.metric] for cell in own]
            for name, own in models.items()
        }
        folds = next(iter(models.values()))
        chances[title] = fmean(chance_score(cell.labels, table.metric) for cell in folds)

    names = [model.name for model in table.models]
    grid = [["Model", *arms], *([n, *(f"{fmean(results[a][n]):.1%}" for a in arms)] for n in names)]
    grid.append(["Chance", *(f"{chance:.1%}" for chance in chances.values())])
    protocols = dict.fromkeys(arm.protocol for arm in arms.values())
    text = f"{upper_first(METRICS[table.metric])} under each protocol. "
    text += " ".join(f"{name}: {PROTOCOLS[name].description}." for name in protocols)
    controls = [title for title, arm in arms.items() if arm.conditions[0] == SHUFFLED]
    if controls:
        text += (
            " With shuffled labels, each subject's trials have swapped labels at random, so a "
            "score above chance can only come from a leak."
        )
    means = (f"{fmean(results[title][names[0]]):.1%} under {title}" for title in arms)
    finding = f"{names[0]} reaches {'; '.join(means)}."
    for title in controls:
        above = [name for name in names if _is_above(results[title][name], chances[title])]
        if above:
            finding += f" Clearly above chance under {title}: {listing(above)}."
    figure = arm_figure(results, fmean(chances.values()), METRICS[table.metric])
    yield Section("Protocols", text, grid, figure, finding)


def _title(arm: Table) -> str:
    return arm.protocol + " with shuffled labels" * (arm.conditions[0] == SHUFFLED)


def _is_above(per_fold: Sequence[float], chance: float) -> bool:
    interval = confidence_interval(per_fold)
    return interval is not None and interval[0] > chance
