"""The page's charts: the heart rate, the burden, the beats' shapes and the Poincaré plot."""

import datetime
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from numpy.lib.stride_tricks import sliding_window_view

from physioprior._utils.escaping import printable
from physioprior.signals.arrays import Float64Array
from physioprior.studies.reports.figures import FAINT, new_figure
from pinnac.ecg.lead import Lead
from pinnac.ecg.spans import merge_spans
from pinnac.report import burden, colours
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import Finding

_SHADED = (*burden.RHYTHM_KINDS, "pause", "unusable")
_MOST_DOTS = 6000  # beats; more are shown as a band
_TICKS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MOST_TICKS = 8


def _time_axis(axes: Axes, seconds: float, start_time: datetime.time | None) -> None:
    def label(time: float, _: int) -> str:
        return descriptions.clock(time) + (
            f"\n{descriptions.time_of_day(time, start_time)}" if start_time else ""
        )

    shortest, day = seconds / _MOST_TICKS, _TICKS[-1]
    step = next((step for step in _TICKS if step >= shortest), day * np.ceil(shortest / day))
    axes.set_xlim(0, seconds)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    axes.tick_params(axis="x", labelsize=8 if start_time else None)


def _in_drawing_order(analysis: Analysis) -> list[str]:
    """The commonest first, so that the rare ones lie on top."""
    return sorted((k for k, n in analysis.beats.items() if n), key=lambda k: -analysis.beats[k])


def rate_chart(
    analysis: Analysis, findings: Mapping[str, Finding], start_time: datetime.time | None
) -> Figure:
    figure, axes = new_figure(2.5)
    known = np.isfinite(analysis.rr_ms)
    times, gaps = analysis.onsets[known], analysis.rr_ms[known].clip(150)
    if len(times) <= _MOST_DOTS:
        size = 2.5 if len(times) > 300 else 6
        for label in _in_drawing_order(analysis):
            chosen, colour = analysis.labels[known] == label, colours.BEATS.get(label, "k")
            axes.plot(times[chosen], 6e4 / gaps[chosen], ".", color=colour, ms=size)
    else:
        edges = np.linspace(0, analysis.duration_s, 481)
        rates = 6e4 / np.convolve(np.pad(gaps, (3, 2), "edge"), np.ones(6) / 6, "valid")
        parts = np.split(rates, np.searchsorted(times, edges[1:-1]))
        low, middle, high = np.transpose(
            [np.quantile(part, [0, 0.5, 1]) if len(part) else [np.nan] * 3 for part in parts]
        )
        middles = (edges[1:] + edges[:-1]) / 2
        axes.fill_between(middles, low, high, color=colours.BEATS["N"], alpha=0.25, lw=0)
        axes.plot(middles, middle, color=colours.BEATS["N"], lw=1)
    if shaded := [finding for kind, finding in findings.items() if kind in _SHADED]:
        for rank, finding in enumerate(shaded):
            _shade(axes, finding, analysis.duration_s / 900, zorder=0.4 - rank / 100)
        figure.legend(loc="outside upper right", ncols=5, frameon=False)
    _time_axis(axes, analysis.duration_s, start_time)
    axes.set(ylabel="Beats a minute", ylim=(0, max(1.05 * axes.get_ylim()[1], 100)))
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)
    return figure


def _shade(axes: Axes, finding: Finding, narrowest: float, zorder: float) -> None:
    """Opaque, since kinds may overlap, and at least ``narrowest`` seconds wide."""
    ends = finding.onsets + np.maximum(finding.durations, narrowest)
    spans = merge_spans(np.c_[finding.onsets, ends], 0)
    axes.broken_barh(
        [(start, end - start) for start, end in spans],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor=0.65 + 0.35 * np.array(to_rgb(colours.EPISODES[finding.kind])),
        zorder=zorder,
        label=descriptions.SHORT_TITLES[finding.kind],
    )


def burden_chart(
    analysis: Analysis,
    findings: Mapping[str, Finding],
    edges: Float64Array,
    unit: str,
    start_time: datetime.time | None,
) -> Figure:
    """Ectopic beats in each period, and each rhythm's share of it."""
    kinds = burden.burden_kinds(findings)
    figure, panels = new_figure(2 + 0.8 * len(kinds), 2 + len(kinds), sharex=True)

    def bars(axes: Axes, heights: Float64Array, colour: str, label: str, top: float) -> None:
        outline = "w" if len(heights) <= 130 else "none"  # it would hide narrower bars
        axes.bar(edges[:-1], heights, np.diff(edges), align="edge", color=colour, edgecolor=outline)
        axes.set_ylabel(label, rotation=0, ha="right", va="center", size=9)
        axes.set_ylim(0, top)
        axes.yaxis.set_major_locator(MaxNLocator(2, integer=True))

    for axes, label in zip(panels, "VS", strict=False):
        counts = np.histogram(analysis.onsets[analysis.labels == label], edges)[0].astype(float)
        bars(axes, counts, colours.BEATS[label], f"{label} / {unit}", max(1.05 * counts.max(), 2))
    for axes, kind in zip(panels[2:], kinds, strict=True):
        percent = 100 * burden.time_shares(findings.get(kind), edges)
        top = 10 if 0 < percent.max() < 10 else 100
        bars(axes, percent, colours.EPISODES[kind], f"{descriptions.SHORT_TITLES[kind]},\n%", top)
    _time_axis(panels[-1], analysis.duration_s, start_time)
    figure.align_ylabels()
    return figure


def shape_chart(analysis: Analysis, lead: Lead) -> Figure:
    """A template for each class, and the Poincaré plot."""
    names = [name for name, count in analysis.beats.items() if count and name != "Q"][:4]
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
        times, colour = 1000 * np.arange(-before, after) / lead.sfreq, colours.BEATS.get(name, "k")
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
    size, alpha = (5, 0.8) if len(labels) < 300 else (1.5, 0.5 if len(labels) < 1e4 else 0.15)
    for label in _in_drawing_order(analysis):
        chosen, colour = labels == label, colours.BEATS.get(label, "k")
        axes.plot(first[chosen], second[chosen], ".", color=colour, ms=size, alpha=alpha)
    known = analysis.rr_ms[np.isfinite(analysis.rr_ms)]
    most = max(1.15 * np.quantile(known, 0.998), 1000) if len(known) else 1000
    axes.plot([0, most], [0, most], color=FAINT, lw=0.8, zorder=0)
    axes.set(
        xlim=(0, most), ylim=(0, most), aspect=1, xlabel="RR before, ms", ylabel="RR after, ms"
    )
    axes.set_title("Poincaré plot", size=10)
