"""The figures of PINNAC's report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from physioprior.studies.reports.figures import GREY, PALETTE, new_figure
from pinnac.paper.equations import TITLES, solution
from pinnac.study.inspection import CURRENT, TIMES


def phase_figure(inspection: Mapping[str, Any]) -> Figure:
    """A column per class: the beat, and under it each prior's phase plane."""
    examples, priors = inspection["examples"], list(inspection["residual"])
    shape = 1 + len(priors), len(examples)
    figure, grid = new_figure(
        1.7 * shape[0] + 0.3, *shape, sharex="row", sharey="row", squeeze=False
    )
    solutions = {
        prior: solution(prior, TIMES, torch.tensor([CURRENT]))[0].numpy() for prior in priors
    }
    for (beat_axes, *planes), (label, example) in zip(grid.T, examples.items(), strict=True):
        beat = example["beat"]
        beat_axes.plot(
            (np.arange(len(beat)) - len(beat) / 2) / inspection["sfreq"], beat, color="#111"
        )
        beat_axes.set(title=label, xlabel="Seconds")
        for axes, prior in zip(planes, priors, strict=True):
            axes.plot(*solutions[prior].T, color=GREY, linewidth=4, label="the equations' solution")
            axes.plot(*np.transpose(example["states"][prior]), color=PALETTE[0], label="the head's")
            axes.set_xlabel("V")
    for axes, name in zip(grid[:, 0], ["mV", *(f"{TITLES[p]}\nW" for p in priors)], strict=True):
        axes.set_ylabel(name)
    handles = grid[-1, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def declining_figure(
    shares: NDArray[np.float64], curves: Mapping[str, NDArray[np.float64]]
) -> Figure:
    """Each curve's error rate against the share of beats that are declined."""
    figure, axes = new_figure(3.4)
    for colour, (label, errors) in zip(PALETTE, curves.items(), strict=False):
        axes.plot(shares, errors, color=colour, label=label)
    axes.set(xlabel="Beats declined", ylabel="Error among the rest")
    if all(errors.all() for errors in curves.values()):
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter("")  # reports turn mathtext off
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    axes.grid(axis="y", color="#e6e9ee", which="both")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def record_figure(counts: Mapping[str, NDArray[np.intp]], labels: Sequence[str]) -> Figure:
    """``counts`` maps a record to (labels, 3): the beats, those found, and the false alarms."""
    figure, grid = new_figure(2.2 * len(labels), len(labels), 1, sharex=True)
    records = list(counts)
    by_label = np.transpose(list(counts.values()), (1, 2, 0))
    for axes, label, (beats, true_positives, false_alarms) in zip(
        grid, labels, by_label, strict=True
    ):
        axes.bar(records, true_positives, color=PALETTE[0], label="found")
        axes.bar(records, beats - true_positives, bottom=true_positives, color=GREY, label="missed")
        axes.bar(records, -false_alarms, color=PALETTE[1], label="false alarms")
        axes.set_ylabel(f"{label} beats")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    grid[-1].set_xlabel("Record")
    grid[-1].tick_params(axis="x", labelsize=8)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure
