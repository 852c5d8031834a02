"""The page's charts: the heart rate, the burden, the beats' shapes and the Poincaré plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.reports.figures import FAINT, new_figure
from physioprior.safe_text import printable
from physioprior.signals.arrays import Doubles
from pinnac.ecg.labelling import DECLINED
from pinnac.ecg.lead import Lead
from pinnac.ecg.reading import NORMAL
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import Episode
from pinnac.rhythm.words import by_kind, clock

COLOURS = {"N": "#0b6e4f", "S": "#1f66c1", "V": "#c81e1e", "F": "#a23b8f", "Q": "#777777"}
SHADES = {"fast-activity": "#e0261c", "af": "#e59b00", "pause": "#6b4cc4", "unusable": FAINT}

_MOST_DOTS = 6000  # beats; more are shown as a band
_TICKS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def seconds_in(episodes: list[Episode], edges: Doubles) -> Doubles:
    """How much of the episodes falls between each two ``edges``."""
    spans = np.reshape([(own.onset_s, own.onset_s + own.duration_s) for own in episodes], (-1, 2))
    return np.diff(np.diff(spans[:, :, None].clip(max=edges), axis=1).sum(axis=(0, 1)))


def _time_axis(axes: Axes, seconds: float) -> None:
    axes.set_xlim(0, seconds)
    step = next((own for own in _TICKS if seconds / own <= 9), _TICKS[-1])
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: clock(time)))


def _in_drawing_order(analysis: Analysis) -> list[str]:
    """The commonest first, so that the rare ones lie on top."""
    return sorted((k for k, n in analysis.beats.items() if n), key=lambda k: -analysis.beats[k])


def rate_chart(analysis: Analysis) -> Figure:
    figure, axes = new_figure(2.3)
    known = np.isfinite(analysis.rr_ms)
    times, gaps = analysis.onsets[known], analysis.rr_ms[known].clip(150)
    if len(times) <= _MOST_DOTS:
        for label in _in_drawing_order(analysis):
            own, size = analysis.labels[known] == label, 2.5 if len(times) > 300 else 6
            axes.plot(times[own], 6e4 / gaps[own], ".", color=COLOURS.get(label, "k"), ms=size)
    else:
        edges = np.linspace(0, analysis.duration_s, 481)
        rates = 6e4 / np.convolve(np.pad(gaps, (3, 2), "edge"), np.ones(6) / 6, "valid")
        parts = np.split(rates, np.searchsorted(times, edges[1:-1]))
        low, middle, high = np.transpose(
            [np.quantile(own, [0, 0.5, 1]) if len(own) else [np.nan] * 3 for own in parts]
        )
        middles = (edges[1:] + edges[:-1]) / 2
        axes.fill_between(middles, low, high, color=COLOURS[NORMAL], alpha=0.25, lw=0)
        axes.plot(middles, middle, color=COLOURS[NORMAL], lw=1)
    for kind, episodes in reversed(by_kind(analysis).items()):
        if kind in SHADES:
            spans = [
                (own.onset_s, max(own.duration_s, analysis.duration_s / 900)) for own in episodes
            ]
            pale = 0.7 + 0.3 * np.array(to_rgb(SHADES[kind]))  # opaque, as spans may overlap
            look = {"facecolor": pale, "zorder": 0.4, "label": kind}
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **look)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper right", ncols=4, frameon=False)
    _time_axis(axes, analysis.duration_s)
    axes.set(ylabel="Beats a minute", ylim=(0, max(1.05 * axes.get_ylim()[1], 100)))
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)
    return figure


def burden_chart(analysis: Analysis, edges: Doubles, unit: str) -> Figure:
    figure, panels = new_figure(2.9, 3, sharex=True)
    bars = {name: np.histogram(analysis.onsets[analysis.labels == name], edges)[0] for name in "VS"}
    af = 100 * seconds_in(by_kind(analysis).get("af", []), edges) / np.diff(edges)
    for axes, (name, heights) in zip(panels, {**bars, "af": af}.items(), strict=True):
        colour = (COLOURS | SHADES)[name]
        axes.bar(edges[:-1], heights, np.diff(edges), align="edge", color=colour, edgecolor="w")
        axes.set_ylabel("AF, %" if name == "af" else f"{name} / {unit}")
        axes.set_ylim(0, 100 if name == "af" else max(1.05 * heights.max(), 2))
        axes.yaxis.set_major_locator(MaxNLocator(2, integer=True))
    _time_axis(panels[-1], analysis.duration_s)
    figure.align_ylabels()
    return figure


def shape_chart(analysis: Analysis, lead: Lead) -> Figure:
    """A template for each class, and the Poincaré plot."""
    names = [name for name, count in analysis.beats.items() if count and name != DECLINED][:4]
    widths = {"width_ratios": [1] * len(names) + [1.3]}
    figure, (panels,) = new_figure(2.7, 1, len(names) + 1, squeeze=False, gridspec_kw=widths)
    before, after = round(0.3 * lead.sfreq), round(0.5 * lead.sfreq)
    windows = sliding_window_view(lead.signal, before + after)
    for axes, name in zip(panels, names, strict=False):
        starts = (
            np.round(analysis.onsets[analysis.labels == name] * lead.sfreq).astype(int) - before
        )
        starts = starts[(starts >= 0) & (starts < len(windows))]
        beats = np.nan_to_num(windows[starts[:: len(starts) // 400 + 1]])
        times, colour = 1000 * np.arange(-before, after) / lead.sfreq, COLOURS.get(name, "k")
        if len(beats):
            axes.plot(times, beats[:: len(beats) // 40 + 1].T, color=colour, lw=0.5, alpha=0.18)
            axes.plot(times, np.median(beats, axis=0), color=colour, lw=1.6)
        axes.set_title(f"{printable(name)}: {analysis.beats[name]:,}", size=10, parse_math=False)
        axes.set(xlabel="ms", ylabel="mV" if axes is panels[0] else None, box_aspect=1)
        if axes is not panels[0]:
            axes.sharey(panels[0])
    if names:
        panels[0].autoscale()
    _poincare(panels[-1], analysis)
    return figure


def _poincare(axes: Axes, analysis: Analysis) -> None:
    first, second, labels = analysis.rr_ms[:-1], analysis.rr_ms[1:], analysis.labels[:-1]
    for label in _in_drawing_order(analysis):
        own = labels == label
        size, alpha = (5, 0.8) if len(labels) < 300 else (1.5, 0.5 if len(labels) < 1e4 else 0.15)
        axes.plot(first[own], second[own], ".", color=COLOURS.get(label, "k"), ms=size, alpha=alpha)
    known = analysis.rr_ms[np.isfinite(analysis.rr_ms)]
    most = max(1.15 * np.quantile(known, 0.998), 1000) if len(known) else 1000
    axes.plot([0, most], [0, most], color=FAINT, lw=0.8, zorder=0)
    axes.set(
        xlim=(0, most), ylim=(0, most), aspect=1, xlabel="RR before, ms", ylabel="RR after, ms"
    )
    axes.set_title("Poincaré plot", size=10)
