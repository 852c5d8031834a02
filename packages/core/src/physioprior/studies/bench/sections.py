"""The benchmark's sections of the report: costs, ranks over all tables, and the priors' gains."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from statistics import median

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.stats import rankdata

from physioprior._utils.console import format_duration
from physioprior._utils.errors import format_list
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.predictions import ByModel, Cells, by_model, by_subject, group_by
from physioprior.studies.bench.tables import task_of
from physioprior.studies.declarations import BenchmarkEntry, Section
from physioprior.studies.reports.figures import BLUE, new_figure, percent_axis
from physioprior.studies.reports.sections.contrasts import contrast
from physioprior.studies.runs.results import mean_results

Tables = Mapping[str, ByModel]  # table → model → cells


def _accuracy(cells: Cells) -> float:
    return mean_results(cells, CLEAN)["accuracy"]


def cost_sections(cells: Cells) -> list[Section]:
    grid = [["Model", "Accuracy", "Training, per fold", "Latency, one trial", "Parameters"]]
    points = []
    for number, (name, model_cells) in enumerate(by_model(cells).items(), start=1):
        cost = {key: median(cell.cost[key] for cell in model_cells) for key in model_cells[0].cost}
        training, latency = cost["training_seconds"], 1000 * cost["latency_seconds"]
        accuracy = _accuracy(model_cells)
        times = format_duration(training), f"{latency:.1f} ms"
        size = f"{cost['parameters']:,.0f}" if "parameters" in cost else "–"
        grid.append([f"{number}. {name}", f"{accuracy:.1%}", *times, size])
        points.append((accuracy, training, latency))
    text = (
        "Medians over the folds, on one core. Latency runs from a raw trial or beat to its "
        "probabilities. Parameters are all fitted numbers, readouts and statistics included."
    )
    return [Section("Accuracy against cost", text, grid, _cost_figure(points))]


def _cost_figure(points: Sequence[tuple[float, float, float]]) -> Figure:
    """`points` has each model's accuracy, training time in s and latency in ms."""
    figure, panels = new_figure(3.6, 1, 2, sharey=True)
    accuracies, *costs = zip(*points, strict=True)
    for axes, title, times in zip(panels, ("Training, s", "Latency, ms"), costs, strict=True):
        for number, point in enumerate(zip(times, accuracies, strict=True), start=1):
            axes.plot(*point, "o", color=BLUE, markersize=13, alpha=0.85)
            axes.text(*point, str(number), color="white", size=7, ha="center", va="center")
        axes.set(xlabel=title, xscale="log")
        axes.margins(0.1)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
        percent_axis(axes)
    panels[0].set_ylabel("Accuracy")
    return figure


def overview_sections(entries: Sequence[BenchmarkEntry], cells: Cells) -> list[Section]:
    by_table = group_by(by_subject(cells), lambda cell: cell.table)
    tables = {name: by_model(table_cells) for name, table_cells in by_table.items()}
    ablated = {entry.without_prior.name for entry in entries}
    return [_rank_section(tables, ablated), *_prior_section(tables, entries)]


def _rank_section(tables: Tables, ablated: set[str]) -> Section:
    """The `ablated` models, which lack their prior, are ranked only if a table has no others."""
    texts: dict[str, dict[str, str]] = {}  # model → table → accuracy and rank
    leaders = []
    for table, models in tables.items():
        names = [name for name in models if name not in ablated] or list(models)
        scores = {name: _accuracy(models[name]) for name in names}
        ranks = rankdata([-round(score, 9) for score in scores.values()], "min")
        for (model, score), rank in zip(scores.items(), ranks, strict=True):
            texts.setdefault(model, {})[table] = f"{score:.1%} ({rank:g})"
        best = max(scores, key=scores.__getitem__)
        leaders.append(f"{best} on {table} ({scores[best]:.1%})")
    grid = [["Model", *tables]]
    grid += [[model, *(row.get(table, "–") for table in tables)] for model, row in texts.items()]
    text = (
        "Mean accuracy over subjects, and its rank. Each table below says which gaps are "
        "significant, and which rows see the test subject's unlabelled data."
    )
    finding = f"The highest accuracy: {format_list(leaders)}."
    return Section("All tables", text, grid, finding=finding)


def _prior_section(tables: Tables, entries: Sequence[BenchmarkEntry]) -> Iterator[Section]:
    grid = [["Paper", "Its prior", "Table", "Its own task", "Points", "95% interval", "p"]]
    effects: dict[str, list[str]] = {"helps": [], "harms": []}
    for entry, (table, models) in product(entries, tables.items()):
        paper, ablated = entry.paper.name, entry.without_prior.name
        if paper in models and ablated in models:
            gain = contrast(models[paper], models[ablated])
            is_its_task = task_of(table) == entry.task
            made_for_task = "yes" if is_its_task else "no"
            grid.append([paper, entry.prior, table, made_for_task, *gain.format_values()])
            if is_its_task and gain.is_significant:
                effects["helps" if gain.points > 0 else "harms"].append(paper)
    if len(grid) == 1:
        return
    text = (
        "Each paper's method, less the same without its prior, in points of accuracy. p is "
        "from Wilcoxon's paired test over subjects, without correction. A prior may be inert "
        "as published: the table priors of a paper's own command measures that, and repairs it."
    )
    finding = "No prior is shown to make a difference on its paper's own task."
    if clauses := [f"{verb} {format_list(names)}" for verb, names in effects.items() if names]:
        finding = f"On a paper's own task, its prior {' and '.join(clauses)}."
    yield Section("Did the physiology help?", text, grid, finding=finding)
