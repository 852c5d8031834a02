"""The section on a table's variants: other protocols, less training data, and shuffled labels."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from physioprior._utils.errors import format_list
from physioprior.evaluation.conditions import SHUFFLED, training_fraction
from physioprior.evaluation.predictions import group_by
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.studies.declarations import Section
from physioprior.studies.reports import figures
from physioprior.studies.reports.figures import GREY, PALETTE, new_figure, upper_first
from physioprior.studies.reports.summary import ModelSummary, Summary

# (model, condition) → its result under each protocol
Rows = dict[tuple[str, str], list[ModelSummary]]


def variant_sections(variants: Sequence[Summary]) -> Iterator[Section]:
    """`variants` has the summary of each variant, starting with the table itself."""
    if len(variants) == 1:
        return
    table = variants[0].table
    by_protocol = group_by(variants, lambda variant: variant.table.protocol)
    by_condition = group_by(variants, _condition)
    rows = {
        (model.name, condition): [variant[model.name] for variant in group]
        for model in table.models
        for condition, group in by_condition.items()
    }
    has_intervals = any(result.interval for results in rows.values() for result in results)
    text = upper_first(variants[0].metric) + (", with its 95% interval." if has_intervals else ".")
    text += "".join(f" {name}: {PROTOCOLS[name].description}." for name in by_protocol)
    if table.shuffles_labels:
        text += (
            " With shuffled labels, each subject's trials have swapped labels at random, so a "
            "score above chance can only come from a leak."
        )
    if table.training_shares:
        text += " Training trials are drawn at random from each class; the test trials stay."
        title, figure = "Less training data", _fraction_figure(by_protocol, variants[0].metric)
    else:
        title, figure = "Protocols", _bar_figure(rows, list(by_protocol), variants[0])
    yield Section(title, text, _grid(rows, list(by_protocol), variants), figure, _finding(variants))


def _condition(variant: Summary) -> str:
    return variant.table.conditions[0]


def _describe(condition: str, separator: str) -> str:
    """How the condition's model was trained, after `separator`. Empty for the usual training."""
    if condition == SHUFFLED:
        return f"{separator}shuffled labels"
    fraction = training_fraction(condition)
    return f"{separator}{fraction:.0%} of the training trials" if fraction < 1 else ""


def _grid(rows: Rows, protocols: list[str], variants: Sequence[Summary]) -> list[list[str]]:
    metric = variants[0].table.metric
    has_claims = any(variant.has_claims(metric) for variant in variants)
    grid = [["Model"]]
    for protocol in protocols:
        grid[0] += [protocol, "The paper's"] if has_claims else [protocol]
    for (model, condition), results in rows.items():
        grid.append([model + _describe(condition, ", ")])
        for result in results:
            interval = f" ({result.interval_text})" if result.interval else ""
            grid[-1].append(f"{result.score:.1%}{interval}")
            if has_claims:
                claim = result.claim(condition, metric)
                grid[-1].append("–" if claim is None else f"{claim:.1%}")
    return grid


def _finding(variants: Sequence[Summary]) -> str:
    """The first model's score in each variant, and any model above chance on shuffled labels."""
    table = variants[0].table
    name, scores, leaks = table.models[0].name, [], []
    for variant in variants:
        protocol, condition = variant.table.protocol, _condition(variant)
        if protocol == table.protocol or not table.training_shares:
            training = _describe(condition, " with ")
            scores.append(f"{variant[name].score:.1%} under {protocol}{training}")
        if condition == SHUFFLED:
            above = [s.model.name for s in variant.standings if s.is_above(variant.chance)]
            leaks += [f"{model} under {protocol}" for model in above]
    leak = f"; clearly above chance with shuffled labels: {format_list(leaks)}" if leaks else ""
    return f"{name} reaches {format_list(scores)}{leak}."


def _fraction_figure(by_protocol: dict[str, list[Summary]], metric: str) -> Figure:
    """Each model's score against the fraction of the training data, with a panel per protocol."""
    figure, (panels,) = new_figure(3.4, 1, len(by_protocol), sharey=True, squeeze=False)
    for axes, (protocol, variants) in zip(panels, by_protocol.items(), strict=True):
        curves = {training_fraction(_condition(v)): v.scores(_condition(v)) for v in variants}
        figures.plot_curves(axes, curves)
        axes.set(title=protocol, xlabel="Share of the training trials", xticks=list(curves))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel(upper_first(metric))
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _bar_figure(rows: Rows, protocols: list[str], summary: Summary) -> Figure:
    """A group of bars for each protocol. A bar is a mean, and a dot a subject or fold."""
    figure, axes = new_figure(3.6)
    width = 0.8 / len(rows)
    for index, ((model, condition), results) in enumerate(rows.items()):
        positions = np.arange(len(protocols)) + (index - (len(rows) - 1) / 2) * width
        means, label = [result.score for result in results], model + _describe(condition, ",\n")
        colour, alpha = PALETTE[index % len(PALETTE)], 1 if index < len(PALETTE) else 0.45
        axes.bar(positions, means, 0.9 * width, color=colour, alpha=alpha, label=label)
        for position, result in zip(positions, results, strict=True):
            if len(dots := result.scores.per_unit) > 1:
                axes.scatter([position] * len(dots), dots, s=9, color=GREY, linewidths=0)
    axes.axhline(summary.chance, label="chance", **figures.REFERENCE_LINE)
    axes.set_xticks(range(len(protocols)), protocols)
    axes.set(ylabel=upper_first(summary.metric), ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figures.side_legend(figure)
