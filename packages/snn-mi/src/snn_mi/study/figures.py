"""Spikes beside their EEG, and how often each layer fires."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from physioprior.studies.reports.figures import BLUE, GREEN, GREY, new_figure
from snn_mi.paper.layers import POOL_SIZE
from snn_mi.paper.network import SFREQ


def raster_figure(raster: Mapping[str, Any]) -> Figure:
    """``raster`` is the entry of that name in the result of ``inspect_cost``."""
    layers, duration = raster["layers"], raster["seconds"]
    heights = [1.5, *(0.4 + len(rows) ** 0.5 / 6 for rows in layers.values())]
    figure, (eeg_axes, *layer_axes) = new_figure(
        0.5 + sum(heights), len(heights), sharex=True, height_ratios=heights
    )
    gap = max(np.ptp(list(raster["eeg"].values())), 0.1)
    for row, trace in enumerate(raster["eeg"].values()):
        eeg_axes.plot(
            np.arange(len(trace)) / SFREQ, np.array(trace) - row * gap, color=BLUE, lw=0.9
        )
    eeg_axes.set_yticks(-gap * np.arange(len(raster["eeg"])), list(raster["eeg"]))
    eeg_axes.set(ylabel=f"EEG\n({gap:.0f} µV apart)", xlim=(0, duration + 0.02))
    for depth, (axes, (name, rows)) in enumerate(zip(layer_axes, layers.items(), strict=True)):
        # A spike is drawn when the last sample that it depends on has arrived.
        times = duration - np.arange(len(rows[0]))[::-1] * (POOL_SIZE if depth else 1) / SFREQ
        spikes = [times[np.array(list(row)) == "1"] for row in rows]
        axes.eventplot(spikes, color=GREEN, linelengths=0.8, linewidths=2.5 if depth else 1)
        axes.set(ylabel=f"Neurons of\n{name}", ylim=(len(rows) - 0.5, -0.5))
        axes.set_yticks([0, len(rows) - 1], ["1", str(len(rows))])
    layer_axes[-1].set_xlabel("Seconds from the trial's start")
    return figure


def rate_figure(rates: Mapping[str, Sequence[float]]) -> Figure:
    """``rates`` maps a model's layer to its firing rate in each fold."""
    figure, axes = new_figure(0.9 + 0.32 * len(rates))
    axes.barh(list(rates), [np.mean(folds) for folds in rates.values()], 0.65, color=GREEN)
    for row, folds in enumerate(rates.values()):
        axes.scatter(folds, [row] * len(folds), s=12, color=GREY, linewidths=0)
    axes.set(xlabel="Share of steps in which a neuron fires", ylim=(len(rates) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure
