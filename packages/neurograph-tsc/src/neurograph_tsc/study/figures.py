"""The paper's figures: learning curves, attention on the scalp, and band powers."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from neurograph_tsc.paper.objective import BANDS
from physioprior.models.training.loop import History
from physioprior.studies.reports.figures import GREEN, PALETTE, new_figure
from physioprior.studies.reports.scalp import draw_scalp

ByClass = Mapping[str, NDArray[np.float64]]


def learning_figure(histories: Sequence[History]) -> Figure:
    """A line per fold."""
    figure, panels = new_figure(3.2, 1, 2)
    for axes, name in zip(panels, ("accuracy", "cross_entropy"), strict=True):
        splits = {"training": name, "validation": f"validation_{name}"}
        for colour, (split, key) in zip(PALETTE, splits.items(), strict=False):
            for fold, history in enumerate(history for history in histories if key in history[0]):
                points = np.array([(epoch["epoch"], epoch[key]) for epoch in history])
                label = None if fold else split
                axes.plot(*points.T, ".-", color=colour, lw=1, markersize=3, label=label)
        axes.set(xlabel="Epoch", ylabel=name.replace("_", "-").capitalize())
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[0].legend(frameon=False)
    return figure


def scalp_figure(attention: ByClass, positions: NDArray[np.float64]) -> Figure:
    """``attention`` is (channels,) per class. The second row shows how the classes differ."""
    maps = np.array(list(attention.values()))
    differences = maps - maps.mean(axis=0)
    limit = max(np.abs(differences).max(), 1e-4)
    rows = [
        (maps, "Greens", (maps.min(), maps.max()), "Attention received"),
        (differences, "RdBu_r", (-limit, limit), "Less the classes' mean"),
    ]
    figure, grid = new_figure(4.4, 2, len(attention), squeeze=False)
    for panels, (values, colour_map, limits, label) in zip(grid, rows, strict=True):
        for axes, panel_values in zip(panels, values, strict=True):
            image = draw_scalp(axes, panel_values, positions, colour_map, limits)
        figure.colorbar(image, ax=panels, shrink=0.8, label=label)
    for axes, title in zip(grid[0], attention, strict=True):
        axes.set_title(title, size=10)
    return figure


def power_figure(powers: ByClass) -> Figure:
    """``powers`` is (trials, bands) per class."""
    figure, row = new_figure(3, 1, len(BANDS))
    for band, (axes, name) in enumerate(zip(row, BANDS, strict=True)):
        columns = [power[:, band] for power in powers.values()]
        axes.boxplot(columns, tick_labels=list(powers), medianprops={"color": GREEN}, sym=".")
        axes.set_ylabel(f"{name}, as a share of the power")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure
