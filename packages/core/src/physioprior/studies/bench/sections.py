"""What the benchmark adds to a report: costs, ranks over all tables, and the priors' worth."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from statistics import fmean, median

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.stats import rankdata

from physioprior._utils.errors import format_list
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.predictions import Predictions, by_model, by_subject
from physioprior.studies.bench.tables import task_of
from physioprior.studies.declarations import BenchmarkEntry, Section
from physioprior.studies.reports.figures import OTHERS, new_figure, percent_axis
from physioprior.studies.reports.sections.contrasts import contrast
from physioprior.studies.runs.progress import duration
from physioprior.studies.runs.results import per_unit

Tables = Mapping[str, Mapping[str, Sequence[Predictions]]]  # table → model → cells


def _accuracy(cells: Sequence[Predictions]) -> float:
    return fmean(row["accuracy"] for row in per_unit(cells, CLEAN))


def costs(cells: Sequence[Predictions]) -> list[Section]:
    grid = [["Model", "Accuracy", "Training, per fold", "Latency, one trial", "Parameters"]]
    points = {}
    for number, (name, model_cells) in enumerate(by_model(cells).items(), start=1):
        cost = {key: median(cell.cost[key] for cell in model_cells) for key in model_cells[0].cost}
        training, latency = cost["training_seconds"], 1000 * cost["latency_seconds"]
        accuracy = _accuracy(model_cells)
        size = f"{cost['parameters']:,.0f}" if "parameters" in cost else "–"
        grid.append(
            [f"{number}. {name}", f"{accuracy:.1%}", duration(training), f"{latency:.1f} ms", size]
        )
        points[str(number)] = accuracy, training, latency
    text = (
        "Medians over the folds, on one core. Latency runs from a raw trial or beat to its "
        "probabilities. Parameters are all fitted numbers, readouts and statistics included."
    )
    return [Section("Accuracy against cost", text, grid, _cost_figure(points))]


def _cost_figure(points: Mapping[str, tuple[float, float, float]]) -> Figure:
    """``points`` maps a label to its accuracy, training seconds and latency in milliseconds."""
    figure, panels = new_figure(3.6, 1, 2, sharey=True)
    for column, (axes, title) in enumerate(
        zip(panels, ("Training, s", "Latency, ms"), strict=True)
    ):
        for label, (accuracy, *cost) in points.items():
            axes.plot(cost[column], accuracy, "o", color=OTHERS, markersize=13, alpha=0.85)
            axes.text(
                cost[column], accuracy, label, color="white", size=7, ha="center", va="center"
            )
        axes.set(xlabel=title, xscale="log")
        axes.margins(0.1)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
        percent_axis(axes)
    panels[0].set_ylabel("Accuracy")
    return figure


def overview(entries: Sequence[BenchmarkEntry], cells: Sequence[Predictions]) -> list[Section]:
    names = dict.fromkeys(cell.table for cell in cells)
    tables = {n: by_model(by_subject([c for c in cells if c.table == n])) for n in names}
    return [_ranks(tables, {entry.bare.name for entry in entries}), *_priors(tables, entries)]


def _ranks(tables: Tables, bare: set[str]) -> Section:
    places: dict[str, dict[str, str]] = {}
    leaders = []
    for table, models in tables.items():
        scores = {
            m: _accuracy(model_cells)
            for m, model_cells in models.items()
            if m not in bare or set(models) <= bare
        }
        ranks = rankdata([-round(score, 9) for score in scores.values()], "min")
        for (model, score), rank in zip(scores.items(), ranks, strict=True):
            places.setdefault(model, {})[table] = f"{score:.1%} ({rank:g})"
        best = max(scores, key=scores.__getitem__)
        leaders.append(f"{best} on {table} ({scores[best]:.1%})")
    grid = [
        ["Model", *tables],
        *([m, *(by_table.get(t, "–") for t in tables)] for m, by_table in places.items()),
    ]
    text = (
        "Mean accuracy over subjects, and its rank. Each table below says which gaps are "
        "significant, and which rows see the test subject's unlabelled data."
    )
    return Section(
        "All tables", text, grid, finding=f"The highest accuracy: {format_list(leaders)}."
    )


def _priors(tables: Tables, entries: Sequence[BenchmarkEntry]) -> Iterator[Section]:
    grid = [["Paper", "Its prior", "Table", "Its own task", "Points", "95% interval", "p"]]
    effects: dict[str, list[str]] = {"helps": [], "harms": []}
    for entry, (table, models) in product(entries, tables.items()):
        if {entry.paper.name, entry.bare.name} <= set(models):
            gain = contrast(models[entry.paper.name], models[entry.bare.name])
            at_home = task_of(table) == entry.task
            grid.append([entry.paper.name, entry.prior, table, "yes" if at_home else "no"])
            grid[-1] += gain.texts()
            if at_home and gain.significant:
                effects["helps" if gain.points > 0 else "harms"].append(entry.paper.name)
    if len(grid) > 1:
        text = (
            "Each paper's method, less the same without its prior, in points of accuracy. p is "
            "from Wilcoxon's paired test over subjects, without correction. A prior may be inert "
            "as published: the table priors of a paper's own command measures that, and repairs it."
        )
        found = " and ".join(
            f"{verb} {format_list(names)}" for verb, names in effects.items() if names
        )
        finding = (
            f"On a paper's own task, its prior {found}."
            if found
            else "No prior is shown to make a difference on its paper's own task."
        )
        yield Section("Did the physiology help?", text, grid, finding=finding)
