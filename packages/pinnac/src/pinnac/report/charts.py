"""The report's charts: the heart rate, the burden, the beats' shapes and the Poincaré plot."""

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
from physioprior.studies.reports.figures import GREY, new_figure
from pinnac.ecg.lead import Lead
from pinnac.ecg.spans import merge_spans
from pinnac.report import burden, colours
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import MS_PER_MINUTE, Finding

_SHADED_KINDS = (*burden.BURDEN_KINDS, "pause", "unusable")
_MAX_DOTS = 6000  # beats; more are shown as a band
_BAND_BINS = 480
_BAND_INTERVALS = 6  # that are averaged for each rate in the band
_MIN_RR_MS = 150  # shorter intervals are clipped, so that they do not stretch the axis
_SHADE_RESOLUTION = 900  # a shaded episode covers at least 1/900 of the axis

_TICK_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MAX_TICKS = 8

_MAX_TEMPLATES = 4  # classes
_TEMPLATE_BEFORE, _TEMPLATE_AFTER = 0.3, 0.5  # seconds around the R peak
_MAX_TEMPLATE_BEATS = 400  # in the median
_MAX_TRACES = 40  # single beats that are drawn behind it


def _format_time_axis(axes: Axes, duration: float, start_time: datetime.time | None) -> None:
    def tick_label(time: float, _: int) -> str:
        label = descriptions.format_elapsed(time)
        if start_time:
            label += f"\n{descriptions.format_time_of_day(time, start_time)}"
        return label

    min_step, day = duration / _MAX_TICKS, _TICK_STEPS[-1]
    step = next((step for step in _TICK_STEPS if step >= min_step), day * np.ceil(min_step / day))
    axes.set_xlim(0, duration)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(tick_label))
    axes.tick_params(axis="x", labelsize=8 if start_time else None)


def _labels_by_frequency(analysis: Analysis) -> list[str]:
    """The commonest first, so that the rare ones are drawn on top."""
    labels = [label for label, count in analysis.beats.items() if count]
    return sorted(labels, key=lambda label: -analysis.beats[label])


def rate_chart(
    analysis: Analysis, findings: Mapping[str, Finding], start_time: datetime.time | None
) -> Figure:
    """The heart rate over time, with the episodes shaded behind it."""
    figure, axes = new_figure(2.5)
    is_known = np.isfinite(analysis.rr_ms)
    times, rr_ms = analysis.onsets[is_known], analysis.rr_ms[is_known].clip(_MIN_RR_MS)
    if len(times) <= _MAX_DOTS:
        bpm, size = MS_PER_MINUTE / rr_ms, 2.5 if len(times) > 300 else 6
        for label in _labels_by_frequency(analysis):
            mask, colour = analysis.labels[is_known] == label, colours.BEATS.get(label, "k")
            axes.plot(times[mask], bpm[mask], ".", color=colour, ms=size)
    else:
        _plot_rate_band(axes, times, rr_ms, analysis.duration_s)
    if shaded := [finding for kind, finding in findings.items() if kind in _SHADED_KINDS]:
        for rank, finding in enumerate(shaded):  # the gravest on top
            _shade(axes, finding, analysis.duration_s / _SHADE_RESOLUTION, zorder=0.4 - rank / 100)
        figure.legend(loc="outside upper right", ncols=5, frameon=False)
    _format_time_axis(axes, analysis.duration_s, start_time)
    axes.set(ylabel="Beats a minute", ylim=(0, max(1.05 * axes.get_ylim()[1], 100)))
    axes.grid(axis="y", color="#e6e9ee")
    axes.set_axisbelow(True)
    return figure


def _plot_rate_band(axes: Axes, times: Float64Array, rr_ms: Float64Array, duration: float) -> None:
    """Plot the lowest, the median and the highest rate in each bin of time."""
    n = _BAND_INTERVALS
    padded = np.pad(rr_ms, (n // 2, (n - 1) // 2), "edge")
    bpm = MS_PER_MINUTE / np.convolve(padded, np.ones(n) / n, "valid")
    edges = np.linspace(0, duration, _BAND_BINS + 1)
    bins = np.split(bpm, np.searchsorted(times, edges[1:-1]))
    low, median, high = np.transpose(
        [np.quantile(rates, [0, 0.5, 1]) if len(rates) else [np.nan] * 3 for rates in bins]
    )
    centres = (edges[1:] + edges[:-1]) / 2
    axes.fill_between(centres, low, high, color=colours.BEATS["N"], alpha=0.25, lw=0)
    axes.plot(centres, median, color=colours.BEATS["N"], lw=1)


def _shade(axes: Axes, finding: Finding, min_width: float, zorder: float) -> None:
    """Shade the episodes, at least ``min_width`` seconds wide. Opaque, since kinds may overlap."""
    ends = finding.onsets + np.maximum(finding.durations, min_width)
    spans = merge_spans(np.c_[finding.onsets, ends], 0)
    tint = 0.65 + 0.35 * np.array(to_rgb(colours.EPISODES[finding.kind]))
    axes.broken_barh(
        [(start, end - start) for start, end in spans],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor=tint,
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

    def plot_bars(axes: Axes, heights: Float64Array, colour: str, label: str, top: float) -> None:
        outline = "w" if len(heights) <= 130 else "none"  # it would hide narrower bars
        axes.bar(edges[:-1], heights, np.diff(edges), align="edge", color=colour, edgecolor=outline)
        axes.set_ylabel(label, rotation=0, ha="right", va="center", size=9)
        axes.set_ylim(0, top)
        axes.yaxis.set_major_locator(MaxNLocator(2, integer=True))

    for axes, label in zip(panels, "VS", strict=False):
        counts = np.histogram(analysis.onsets[analysis.labels == label], edges)[0].astype(float)
        plot_bars(
            axes, counts, colours.BEATS[label], f"{label} / {unit}", max(1.05 * counts.max(), 2)
        )
    for axes, kind in zip(panels[2:], kinds, strict=True):
        percent = 100 * burden.time_shares(findings.get(kind), edges)
        top = 10 if 0 < percent.max() < 10 else 100
        plot_bars(
            axes, percent, colours.EPISODES[kind], f"{descriptions.SHORT_TITLES[kind]},\n%", top
        )
    _format_time_axis(panels[-1], analysis.duration_s, start_time)
    figure.align_ylabels()
    return figure


def shape_chart(analysis: Analysis, lead: Lead) -> Figure:
    """The median beat of each class, and the Poincaré plot."""
    labels = [label for label, count in analysis.beats.items() if count and label != "Q"]
    labels = labels[:_MAX_TEMPLATES]
    widths = {"width_ratios": [1] * len(labels) + [1.3]}
    figure, (panels,) = new_figure(2.7, 1, len(labels) + 1, squeeze=False, gridspec_kw=widths)
    for axes, label in zip(panels, labels, strict=False):
        onsets = analysis.onsets[analysis.labels == label]
        _plot_template(axes, lead, onsets, colours.BEATS.get(label, "k"))
        axes.set_title(f"{printable(label)}: {analysis.beats[label]:,}", size=10, parse_math=False)
        axes.set(xlabel="ms", ylabel="mV" if axes is panels[0] else None, box_aspect=1)
        if axes is not panels[0]:
            axes.sharey(panels[0])
    if labels:
        panels[0].autoscale()
    _plot_poincare(panels[-1], analysis)
    return figure


def _plot_template(axes: Axes, lead: Lead, onsets: Float64Array, colour: str) -> None:
    before, after = round(_TEMPLATE_BEFORE * lead.sfreq), round(_TEMPLATE_AFTER * lead.sfreq)
    windows = sliding_window_view(lead.signal, before + after)
    starts = np.round(onsets * lead.sfreq).astype(int) - before
    starts = starts[(starts >= 0) & (starts < len(windows))]
    if not len(starts):
        return
    beats = np.nan_to_num(windows[starts[:: len(starts) // _MAX_TEMPLATE_BEATS + 1]])
    traces = beats[:: len(beats) // _MAX_TRACES + 1]
    times_ms = 1000 * np.arange(-before, after) / lead.sfreq
    axes.plot(times_ms, traces.T, color=colour, lw=0.5, alpha=0.18)
    axes.plot(times_ms, np.median(beats, axis=0), color=colour, lw=1.6)


def _plot_poincare(axes: Axes, analysis: Analysis) -> None:
    rr_before, rr_after, labels = analysis.rr_ms[:-1], analysis.rr_ms[1:], analysis.labels[:-1]
    if len(labels) < 300:
        size, alpha = 5.0, 0.8
    else:
        size, alpha = 1.5, 0.5 if len(labels) < 10_000 else 0.15
    for label in _labels_by_frequency(analysis):
        mask, colour = labels == label, colours.BEATS.get(label, "k")
        axes.plot(rr_before[mask], rr_after[mask], ".", color=colour, ms=size, alpha=alpha)
    rr_ms = analysis.rr_ms[np.isfinite(analysis.rr_ms)]
    max_ms = max(1.15 * np.quantile(rr_ms, 0.998), 1000) if len(rr_ms) else 1000
    limits = (0, max_ms)
    axes.plot(limits, limits, color=GREY, lw=0.8, zorder=0)
    axes.set(xlim=limits, ylim=limits, aspect=1, xlabel="RR before, ms", ylabel="RR after, ms")
    axes.set_title("Poincaré plot", size=10)
