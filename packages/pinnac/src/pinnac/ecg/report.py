"""The page of ``pinnac predict --report``: a summary, the heart rate, and marked strips."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from numpy.typing import NDArray

from physioprior.reports.figures import FAINT, data_uri, new_figure
from physioprior.reports.page import fill_template
from physioprior.safe_text import printable
from pinnac.ecg import summary
from pinnac.ecg.labelling import NORMAL, Labelled

_STRIP, _MOST_STRIPS = 10.0, 8  # seconds; per recording
_COLOURS = {"N": "#0b6e4f", "S": "#1f66c1", "V": "#c81e1e", "F": "#a23b8f", "Q": "#777777"}


def chapter(path: Path, labelled: Labelled, classes: NDArray[Any]) -> dict[str, Any]:
    """All that the page shows of one recording, so that its signal need not be kept."""
    starts = _strip_starts(labelled)
    return {
        "name": printable(str(path)),
        "about": f"{summary.clock(labelled.lead.seconds)} of {printable(labelled.lead.name)}",
        "heart_rate": summary.heart_rate(labelled),
        "unusable": summary.unusable_time(labelled),
        "counts": {printable(k): n for k, n in summary.beat_counts(labelled, classes).items()},
        "whole": len(starts) * _STRIP >= labelled.lead.seconds - 1,
        "rate": data_uri(_rate_figure(labelled)),
        "strips": data_uri(_strip_figure(labelled, starts)),
    }


def render(chapters: Sequence[Mapping[str, Any]], model: Path | None) -> str:
    return fill_template(
        "pinnac.ecg",
        chapters=chapters,
        model=model and printable(str(model)),
        meanings=summary.MEANINGS,
        colours=_COLOURS,
        disclaimer=summary.DISCLAIMER,
    )


def _strip_starts(labelled: Labelled) -> list[float]:
    """All of a short recording. Of a long one, the first beats and where each class is densest."""
    if labelled.lead.seconds <= _STRIP * _MOST_STRIPS:
        return np.arange(0, labelled.lead.seconds - 1, _STRIP).tolist()
    strips = (labelled.onsets // _STRIP).astype(int)
    rankings = []
    for label in sorted(set(labelled.labels) - {NORMAL}):
        own, counts = np.unique(strips[labelled.labels == label], return_counts=True)
        rankings.append(own[np.argsort(-counts, kind="stable")])
    in_turn = (own[rank] for rank in range(_MOST_STRIPS) for own in rankings if rank < len(own))
    return [
        _STRIP * strip
        for strip in sorted(list(dict.fromkeys([strips[0], *in_turn]))[:_MOST_STRIPS])
    ]


def _shade_unusable(axes: Axes, labelled: Labelled) -> None:
    spans = [(start, end - start) for start, end in labelled.unusable.tolist()]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=FAINT, alpha=0.4, lw=0
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: summary.clock(seconds)))


def _rate_figure(labelled: Labelled) -> Figure:
    figure, axes = new_figure(2)
    rates = 60 / np.diff(labelled.onsets).clip(0.1)
    times, labels = labelled.onsets[1:], labelled.labels[1:]
    joined = np.diff(np.searchsorted(labelled.unusable[:, 0], labelled.onsets)) == 0
    for label in sorted(set(labels), key=lambda name: (name != NORMAL, name)):
        own, colour = joined & (labels == label), _COLOURS.get(label, "black")
        axes.plot(
            times[own], rates[own], ".", color=colour, markersize=2 if len(times) > 300 else 5
        )
    _shade_unusable(axes, labelled)
    axes.set(ylabel="Beats a minute", xlim=(0, labelled.lead.seconds), ylim=(0, None))
    return figure


def _strip_figure(labelled: Labelled, starts: Sequence[float]) -> Figure:
    figure, grid = new_figure(1.35 * len(starts), len(starts), sharey=True, squeeze=False)
    lead = labelled.lead
    for (axes,), start in zip(grid, starts, strict=True):
        first = round(start * lead.sfreq)
        signal = lead.signal[first : first + round(_STRIP * lead.sfreq)]
        axes.plot(
            start + np.arange(len(signal)) / lead.sfreq, signal, color="#1c2430", linewidth=0.7
        )
        within = (start <= labelled.onsets) & (labelled.onsets < start + _STRIP)
        for onset, label in zip(labelled.onsets[within], labelled.labels[within], strict=True):
            look: dict[str, Any] = {"color": _COLOURS.get(label, "black"), "parse_math": False}
            look |= {"weight": "normal" if label == NORMAL else "bold", "ha": "center", "size": 9}
            axes.text(
                onset, 1.02, printable(label)[:8], transform=axes.get_xaxis_transform(), **look
            )
        _shade_unusable(axes, labelled)
        axes.xaxis.set_major_locator(MultipleLocator(1))
        axes.grid(color="#f3d6d6", linewidth=0.6)
        axes.tick_params(labelsize=7)
        axes.set(xlim=(start, start + _STRIP), ylabel="mV")
    return figure
