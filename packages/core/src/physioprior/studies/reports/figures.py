"""The style of the reports' figures, and the plots that several reports share.

Importing this module imports no torch, which the report on an ECG does not need.
"""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

GREEN, BLUE, GREY = "#0b6e4f", "#35507a", "#a9b4c2"  # for the best model, the others, and dots
PALETTE = (GREEN, "#c8551b", BLUE, "#a23b8f", "#b8930b", "#2a9bc4", "#6b4226", "#111111")
WIDTH = 9  # inches
REFERENCE_LINE: dict[str, Any] = {"color": "#555", "linestyle": ":", "linewidth": 1}


def data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=140)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def new_figure(
    height: float, *grid: int, boxed: bool = False, **options: Any
) -> tuple[Figure, Any]:
    """A figure of the page's width, and its axes. `grid` and `options` go to `subplots`."""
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


def side_legend(figure: Figure) -> Figure:
    """Add the first panel's legend to the right of the figure."""
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside right upper", frameon=False)
    return figure


def plot_curves(axes: Axes, scores: Mapping[Any, Mapping[str, float]], markersize: int = 4) -> None:
    """Draw a curve for each model. `scores` maps each x to every model's score.

    The first models get the colours, and any others are grey.
    """
    x = list(scores)
    for index, model in enumerate(scores[x[0]]):
        y = [by_model[model] for by_model in scores.values()]
        if index < len(PALETTE):
            axes.plot(x, y, "o-", color=PALETTE[index], label=model, markersize=markersize)
        else:
            label = "the other models" if index == len(PALETTE) else None
            axes.plot(x, y, color=GREY, linewidth=1, zorder=1, label=label)
    percent_axis(axes)


def confusion_figure(panels: Mapping[str, tuple[Sequence[str], NDArray[Any]]]) -> Figure:
    """`panels` maps a title to classes and counts (true, predicted). Rows are shaded to 100%."""
    height = min(WIDTH / len(panels) + 0.5, 3.4)
    figure, (grid,) = new_figure(height, 1, len(panels), boxed=True, squeeze=False)
    for axes, (title, (labels, counts)) in zip(grid, panels.items(), strict=True):
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        axes.imshow(shares, cmap="Greens", vmin=0, vmax=1)
        size = 12 if len(labels) * len(panels) <= 4 else 7
        for (row, column), count in np.ndenumerate(counts):
            colour = "white" if shares[row, column] > 0.6 else "#1c2430"
            axes.text(column, row, str(count), ha="center", va="center", size=size, color=colour)
        rotation = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 3 else {}
        axes.set_xticks(range(len(labels)), labels, **rotation)
        axes.set_yticks(range(len(labels)), labels)
        axes.set_title(title, size=9)
        axes.set_xlabel("Predicted")
    grid[0].set_ylabel("True")
    return figure
