"""The benchmark's sections of the report: costs, ranks over all tables, and the priors' gains."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.stats import rankdata

from physioprior._utils.console import format_duration
from physioprior._utils.errors import format_list
from physioprior.evaluation.conditions import CLEAN
from physioprior.evaluation.predictions import Cells, by_model, by_subject
from physioprior.studies.bench.tables import task_of
from physioprior.studies.declarations import BenchmarkEntry, Section
from physioprior.studies.reports.figures import BLUE, new_figure, percent_axis
from physioprior.studies.reports.sections.contrasts import Contrast
from physioprior.studies.reports.summary import Summary
from physioprior.studies.runs.results import mean_results, median_costs


def cost_sections(cells: Cells) -> list[Section]:
    grid = [["Model", "Accuracy", "Training, per fold", "Latency, one trial", "Parameters"]]
    points = []
    for number, (name, fitted) in enumerate(by_model(cells).items(), start=1):
        cost = median_costs(fitted)
        training, latency = cost["training_seconds"], 1000 * cost.get("latency_seconds", math.nan)
        scored = fitted if task_of(fitted[0].table) == "beats" else by_subject(fitted)
        accuracy = mean_results(scored, CLEAN)["accuracy"]
        times = format_duration(training), "–" if math.isnan(latency) else f"{latency:.1f} ms"
        size = f"{cost['parameters']:,.0f}" if "parameters" in cost else "–"
        grid.append([f"{number}. {name}", f"{accuracy:.1%}", *times, size])
        points.append((accuracy, training, latency))
    text = (
        "Costs are medians over the folds, on one core. Latency runs from a raw trial or beat to "
        "its class. Parameters are all fitted numbers, readouts and statistics included."
    )
    return [Section("Accuracy against cost", text, grid, _cost_figure(points))]


def _cost_figure(points: Sequence[tuple[float, float, float]]) -> Figure:
    """`points` has each model's accuracy, training time in s and latency in ms."""
    figure, panels = new_figure(3.6, 1, 2, sharey=True)
    accuracies, *costs = zip(*points, strict=True)
    for axes, title, times in zip(panels, ("Training, s", "Latency, ms"), costs, strict=True):
        for number, point in enumerate(zip(times, accuracies, strict=True), start=1):
            if math.isnan(point[0]):
                continue
            axes.plot(*point, "o", color=BLUE, markersize=13, alpha=0.85)
            axes.text(*point, str(number), color="white", size=7, ha="center", va="center")
        axes.set(xlabel=title, xscale="log")
        axes.margins(0.1)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
        percent_axis(axes)
    panels[0].set_ylabel("Accuracy")
    return figure


def overview_sections(
    entries: Sequence[BenchmarkEntry], tables: Sequence[Summary]
) -> list[Section]:
    ablated = {entry.without_prior.name for entry in entries}
    return [_rank_section(tables, ablated), *_prior_section(tables, entries)]


def _rank_section(tables: Sequence[Summary], ablated: set[str]) -> Section:
    """The `ablated` models, which lack their prior, are ranked only if a table has no others."""
    texts: dict[str, dict[str, str]] = {}  # model → table → accuracy and rank
    leaders, names = [], [summary.table.name for summary in tables]
    for table, summary in zip(names, tables, strict=True):
        standings = [summary[model.name] for model in summary.table.models]
        ranked = [standing for standing in standings if standing.model.name not in ablated]
        scores = {standing.label: standing.score for standing in ranked or standings}
        ranks = rankdata([-round(score, 9) for score in scores.values()], "min")
        for (model, score), rank in zip(scores.items(), ranks, strict=True):
            texts.setdefault(model, {})[table] = f"{score:.1%} ({rank:g})"
        best = max(scores, key=scores.__getitem__)
        leaders.append(f"{best} on {table} ({scores[best]:.1%})")
    grid = [["Model", *names]]
    grid += [[model, *(row.get(table, "–") for table in names)] for model, row in texts.items()]
    text = (
        "Accuracy, and its rank. † sees the test subject's data, without their labels. Each table "
        "below says which gaps are significant."
    )
    finding = f"The highest accuracy: {format_list(leaders)}."
    return Section("All tables", text, grid, finding=finding)


def _prior_section(
    tables: Sequence[Summary], entries: Sequence[BenchmarkEntry]
) -> Iterator[Section]:
    grid = [["Paper", "Its prior", "Table", "Its own task", "Points", "95% interval", "p"]]
    effects: dict[str, list[str]] = {"helps": [], "harms": []}
    for entry, summary in product(entries, tables):
        table, models = summary.table.name, [model.name for model in summary.table.models]
        paper, ablated = entry.paper.name, entry.without_prior.name
        if paper in models and ablated in models:
            gain = Contrast(summary[paper].scores, summary[ablated].scores)
            is_its_task = task_of(table) == entry.task
            made_for_task = "yes" if is_its_task else "no"
            grid.append([paper, entry.prior, table, made_for_task, *gain.format_values()])
            if is_its_task and gain.is_significant:
                effects["helps" if gain.points > 0 else "harms"].append(paper)
    if len(grid) == 1:
        return
    text = (
        "Each paper's method, less the same without its prior, in points of accuracy. p is "
        "from a paired test over subjects, without correction. A prior may be inert "
        "as published: the table priors of a paper's own command measures that, and repairs it."
    )
    finding = "No prior is shown to make a difference on its paper's own task."
    if clauses := [f"{verb} {format_list(names)}" for verb, names in effects.items() if names]:
        finding = f"On a paper's own task, its prior {' and '.join(clauses)}."
    yield Section("Did the physiology help?", text, grid, finding=finding)
