"""The figures that any table may have."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

if TYPE_CHECKING:  # they import torch, which a page about an ECG does not need
    from physioprior.evaluation.statistics.ranks import Ranking
    from physioprior.studies.reports.summary import Summary

LEADER, OTHERS, FAINT = "#0b6e4f", "#35507a", "#a9b4c2"
PALETTE = (LEADER, "#c8551b", OTHERS, "#a23b8f", "#b8930b", "#2a9bc4", "#6b4226", "#111111")
WIDTH = 9  # inches


def data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=140)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def new_figure(
    height: float, *grid: int, boxed: bool = False, **options: Any
) -> tuple[Figure, Any]:
    """A figure of the page's width, and the axes that ``Figure.subplots`` makes of the rest."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    panels = figure.subplots(*grid, **options)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(boxed)
    return figure, panels


def percent_axis(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)


def upper_first(text: str) -> str:
    return text[0].upper() + text[1:]


def score_figure(summary: Summary) -> Figure:
    """Each model's mean and interval, over a dot per subject or fold."""
    standings = summary.standings
    figure, axes = new_figure(0.9 + 0.42 * len(standings))
    spread = np.linspace(-0.22, 0.22, len(summary.subjects) + 2)[1:-1]
    for row, standing in enumerate(standings):
        colour = OTHERS if row else LEADER
        axes.scatter(standing.scores, row + spread, s=14, color=FAINT, linewidths=0)
        if standing.interval:
            axes.plot(np.clip(standing.interval, 0, 1), [row, row], color=colour, linewidth=2.5)
        axes.plot(standing.score, row, "o", color=colour, markersize=8)
    axes.axvline(summary.chance, color="#555", linestyle=":", linewidth=1)
    axes.text(summary.chance, -0.65, "chance", ha="center", va="bottom", color="#555", size=9)
    axes.set_yticks(range(len(standings)), [standing.label for standing in standings])
    axes.set(ylim=(len(standings) - 0.5, -0.6), xlabel=upper_first(summary.metric))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)
    return figure


def condition_figure(summary: Summary) -> Figure:
    """Each model's mean under each condition, with a panel for each kind of noise.

    The table's first rows have the colours.
    """
    first, *others = summary.table.conditions
    kinds: dict[str, list[str]] = {}
    for condition in others:
        kinds.setdefault(condition.partition("-")[0], [first]).append(condition)
    figure, (panels,) = new_figure(4, 1, len(kinds), sharey=True, squeeze=False)
    for axes, (kind, conditions) in zip(panels, kinds.items(), strict=True):
        levels = [name.removeprefix(f"{kind}-") for name in conditions]
        for row, model in enumerate(summary.table.models):
            means = [np.mean(summary.of(model.name).scores_under[c]) for c in conditions]
            if row < len(PALETTE):
                axes.plot(levels, means, "o-", color=PALETTE[row], label=model.name, markersize=4)
            else:
                label = "the other models" if row == len(PALETTE) else None
                axes.plot(levels, means, color=FAINT, linewidth=1, zorder=1, label=label)
        axes.set_xlabel(kind)
        percent_axis(axes)
    panels[0].set_ylabel(upper_first(summary.metric))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def arm_figure(
    results: Mapping[str, Mapping[str, Sequence[float]]], chance: float, metric: str
) -> Figure:
    """``results`` maps a group to each model's scores. A bar is a mean, and a dot a fold."""
    figure, axes = new_figure(3.6)
    models = list(next(iter(results.values())))
    width = 0.8 / len(models)
    for i, model in enumerate(models):
        places = np.arange(len(results)) + (i - (len(models) - 1) / 2) * width
        folds = [by_model[model] for by_model in results.values()]
        means, colour = [np.mean(fold_scores) for fold_scores in folds], PALETTE[i % len(PALETTE)]
        faded = 0.45 if i >= len(PALETTE) else 1
        axes.bar(places, means, 0.9 * width, color=colour, alpha=faded, label=model)
        for place, fold_scores in zip(places, folds, strict=True):
            dots = fold_scores if len(fold_scores) > 1 else []
            axes.scatter([place] * len(dots), dots, s=9, color=FAINT, linewidths=0)
    axes.axhline(chance, color="#555", linestyle=":", linewidth=1, label="chance")
    axes.set_xticks(range(len(results)), list(results))
    axes.set(ylabel=upper_first(metric), ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def share_figure(
    curves: Mapping[str, Mapping[float, Mapping[str, Sequence[float]]]], metric: str
) -> Figure:
    """``curves`` maps a protocol and a share of the training data to each model's scores."""
    figure, (panels,) = new_figure(3.4, 1, len(curves), sharey=True, squeeze=False)
    for axes, (protocol, by_share) in zip(panels, curves.items(), strict=True):
        for colour, model in zip(PALETTE, by_share[1.0], strict=False):
            means = [np.mean(by_model[model]) for by_model in by_share.values()]
            axes.plot(list(by_share), means, "o-", color=colour, label=model, markersize=4)
        axes.set(title=protocol, xlabel="Share of the training trials", xticks=list(by_share))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        percent_axis(axes)
    panels[0].set_ylabel(upper_first(metric))
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def rank_figure(ranking: Ranking) -> Figure:
    """The critical-difference plot."""
    import scikit_posthocs  # it imports statsmodels and seaborn, which takes seconds
    from pandas import DataFrame

    names = list(ranking.ranks)
    figure, axes = new_figure(1.2 + 0.2 * len(names), boxed=True)
    scikit_posthocs.critical_difference_diagram(
        ranking.ranks,
        DataFrame(ranking.pair_p_values, names, names),
        ax=axes,
        label_fmt_left="{label} ({rank:.1f})  ",
        label_fmt_right="  ({rank:.1f}) {label}",
        color_palette=dict.fromkeys(names, OTHERS),
        elbow_props={"linewidth": 1},
        crossbar_props={"color": "#c8551b", "linewidth": 2.5},
    )
    return figure


def confusion_figure(panels: Mapping[str, tuple[Sequence[str], NDArray[Any]]]) -> Figure:
    """``panels`` maps a title to classes and counts (true, predicted). Rows are shaded to 100%."""
    figure, (grid,) = new_figure(
        min(WIDTH / len(panels) + 0.5, 3.4), 1, len(panels), boxed=True, squeeze=False
    )
    for axes, (title, (labels, counts)) in zip(grid, panels.items(), strict=True):
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        axes.imshow(shares, cmap=colormaps["Greens"], vmin=0, vmax=1)
        size = 12 if len(labels) * len(panels) <= 4 else 7
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.6 else "#1c2430"
            axes.text(column, row, str(count), ha="center", va="center", size=size, color=colour)
        slant = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 3 else {}
        axes.set_xticks(range(len(labels)), labels, **slant)
        axes.set_yticks(range(len(labels)), labels)
        axes.set_title(title, size=9)
        axes.set_xlabel("Predicted")
    grid[0].set_ylabel("True")
    return figure
