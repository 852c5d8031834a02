"""The paper's figures, and ours of the pseudo-labels and the accuracy by epoch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from sklearn.manifold import TSNE

from physioprior.studies.reports.figures import GREEN, GREY, PALETTE, new_figure, percent_axis
from physioprior.studies.reports.scalp import draw_scalp

Curves = Mapping[str, NDArray[np.float64]]


def subject_figure(
    subjects: Sequence[str],
    name: str,
    accuracies: Sequence[float],
    others: Sequence[Sequence[float]],
) -> Figure:
    """One model's accuracy as bars, and each other model's as a dot."""
    figure, axes = new_figure(3)
    axes.bar(subjects, accuracies, color=GREEN, label=name)
    for row, scores in enumerate(others):
        label = None if row else "the other models"
        axes.scatter(subjects, scores, s=12, color=PALETTE[1], linewidths=0, label=label)
    axes.set(xlabel="Subject", ylabel="Accuracy", ylim=(0, 1.02))
    axes.tick_params(axis="x", labelsize=9 if len(subjects) < 30 else 5)
    percent_axis(axes)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def pseudo_label_figure(epochs: Sequence[int], fractions: Curves, correct: Curves) -> Figure:
    figure, panels = new_figure(3.4, 1, 2)
    titles = ("Share of the test trials", "Correct among them")
    for axes, curves, title in zip(panels, (fractions, correct), titles, strict=True):
        for colour, (name, values) in zip(PALETTE, curves.items(), strict=False):
            axes.plot(epochs, values, ".-", color=colour, label=name, markersize=4)
        axes.set(xlabel="Epoch", ylabel=title)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        percent_axis(axes)
    panels[0].set_ylim(-0.02, 1.02)
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def embedding_figure(
    signals: NDArray[np.float64],
    states: NDArray[np.float64],
    labels: NDArray[np.str_],
    accepted: NDArray[np.bool_],
) -> Figure:
    """Rows are trials. The last ``len(accepted)`` are the test subject's, and are drawn solid."""
    is_test = np.arange(len(labels)) >= len(labels) - len(accepted)
    before, after = (
        TSNE(perplexity=min(30, (len(labels) - 1) / 3), random_state=0).fit_transform(features)
        for features in (signals, states)
    )
    passed = np.r_[np.zeros(len(labels) - len(accepted), bool), accepted]
    panels = {
        "The channels' log power": (before, is_test),
        "The network's states, accepted trials": (after, passed),
        "The network's states, all trials": (after, is_test),
    }
    figure, row = new_figure(3.4, 1, 3, boxed=True)
    for axes, (title, (points, highlighted)) in zip(row, panels.items(), strict=True):
        for colour, label in zip(PALETTE, np.unique(labels), strict=False):
            style: dict[str, Any] = {"color": colour, "linewidths": 0}
            axes.scatter(*points[~is_test & (labels == label)].T, s=12, alpha=0.25, **style)
            axes.scatter(*points[highlighted & (labels == label)].T, s=22, label=label, **style)
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, size=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def scalp_figure(maps: Curves, positions: NDArray[np.float64]) -> Figure:
    figure, row = new_figure(3, 1, len(maps))
    for axes, (title, values) in zip(row, maps.items(), strict=True):
        limit = max(np.abs(values).max(), 1e-6)
        image = draw_scalp(axes, values, positions, "RdBu_r", (-limit, limit), extrapolate="local")
        axes.set_title(title, size=10)
        figure.colorbar(image, ax=axes, shrink=0.7)
    return figure


def sweep_figure(sweeps: Mapping[str, Mapping[float, float]]) -> Figure:
    """``sweeps`` maps a setting and its value to the mean accuracy."""
    figure, (panels,) = new_figure(2.8, 1, len(sweeps), sharey=True, squeeze=False)
    for axes, (title, means) in zip(panels, sweeps.items(), strict=True):
        axes.plot([f"{value:g}" for value in means], list(means.values()), "o-", color=GREEN)
        axes.set_xlabel(title, size=9)
        axes.tick_params(labelsize=8)
        percent_axis(axes)
    panels[0].set_ylabel("Accuracy")
    return figure


def epoch_figure(accuracies: NDArray[np.float64]) -> Figure:
    """``accuracies`` is (folds, epochs)."""
    figure, axes = new_figure(3.2)
    epochs = np.arange(1, accuracies.shape[1] + 1)
    axes.plot(epochs, accuracies.T, color=GREY, linewidth=0.7)
    axes.plot(epochs, accuracies.mean(axis=0), color=GREEN, linewidth=2.5, label="mean")
    peaks = accuracies.argmax(axis=1) + 1, accuracies.max(axis=1)
    axes.scatter(*peaks, s=16, color=PALETTE[1], zorder=3, label="each fold's peak")
    axes.set(xlabel="Epoch", ylabel="Test accuracy")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    percent_axis(axes)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
