"""Laying out ten seconds of ECG as on paper: at 25 mm/s, and at 10 mm/mV where that fits.

The template draws the results. Positions are in millimetres from each drawing's top left corner.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from physioprior._utils.escaping import printable
from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.lead import Lead, true_runs
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import Finding

STRIP_DURATION = 10.0  # seconds

_SPEED = 25  # mm/s
_GAINS = (10, 5, 2.5, 1, 0.25)  # mm/mV, from the standard one down
_LOW_VOLTAGE = 0.4  # mV from peak to peak: if all leads are smaller, the gain is doubled
_SHADED_KINDS = ("fast-activity", "pause", "unusable")
_MAX_LABEL_LENGTH = 8  # characters

# In mm
_LARGE_SQUARE = 5
_MAX_TRACE_HEIGHT = 40
_LEFT_MARGIN = 10  # for the calibration pulse
_TOP_MARGIN = 5  # for the beats' labels
_RESOLUTION = 0.05  # to which a trace is rounded


def paper_strip(
    analysis: Analysis, findings: Mapping[str, Finding], leads: Sequence[Lead], start: float
) -> dict[str, Any]:
    """A row for each lead, the beats' labels and intervals, and a bar for each episode."""

    def to_x(time: float) -> float:
        return round(_LEFT_MARGIN + _SPEED * min(max(float(time) - start, 0), STRIP_DURATION), 1)

    end = start + STRIP_DURATION
    beats = slice(*np.searchsorted(analysis.onsets, (start, end)))
    onsets, labels, rr_ms = analysis.onsets[beats], analysis.labels[beats], analysis.rr_ms[beats]
    tick_times = start + np.arange(0, STRIP_DURATION, 2)
    bars = {}  # kind → the left edge and the width of each episode
    for kind, finding in findings.items():
        is_visible = finding.overlaps(start, end)
        if is_visible.any():
            lefts = map(to_x, finding.onsets[is_visible])
            rights = map(to_x, finding.ends[is_visible])
            edges = zip(lefts, rights, strict=True)
            bars[kind] = [(left, round(right - left, 1)) for left, right in edges]
    return {
        "width": _LEFT_MARGIN + _SPEED * STRIP_DURATION,
        "rows": _lead_rows(leads, start, end),
        "beats": [
            (to_x(onset), printable(label)[:_MAX_LABEL_LENGTH])
            for onset, label in zip(onsets, labels.tolist(), strict=True)
        ],
        "intervals": [  # each is written midway between its beats
            (to_x(onset - interval / 2000), round(interval))
            for onset, interval in zip(onsets[1:], rr_ms[1:], strict=True)
            if np.isfinite(interval)
        ],
        "ticks": [(to_x(time), descriptions.format_elapsed(time)) for time in tick_times],
        "bars": bars,
        "shades": {kind: spans for kind, spans in bars.items() if kind in _SHADED_KINDS},
    }


def _lead_rows(leads: Sequence[Lead], start: float, end: float) -> list[dict[str, Any]]:
    signals = [lead.signal[round(start * lead.sfreq) : round(end * lead.sfreq)] for lead in leads]
    ranges = [_voltage_range(signal) for signal in signals]
    is_low_voltage = 0 < max(high - low for low, high in ranges) < _LOW_VOLTAGE
    rows: list[dict[str, Any]] = []
    for lead, signal, (low, high) in zip(leads, signals, ranges, strict=True):
        fitting_gains = (gain for gain in _GAINS if gain * (high - low) <= _MAX_TRACE_HEIGHT)
        gain = 2 * _GAINS[0] if is_low_voltage else next(fitting_gains, _GAINS[-1])
        above = _whole_squares(gain * max(high, 1))  # the calibration pulse is 1 mV high
        below = _whole_squares(gain * -low)
        baseline = above if rows else above + _TOP_MARGIN
        heights = np.clip(gain * signal.astype(float), -below - 1, baseline + 1)
        scale = f"{_SPEED / lead.sfreq:.6f} {-_RESOLUTION}"
        rows.append(
            {
                "name": printable(lead.name.removeprefix("lead ").removeprefix("the ")),
                "gain": gain,
                "height": baseline + below,
                "baseline": baseline,
                "transform": f"translate({_LEFT_MARGIN} {baseline}) scale({scale})",
                "trace": _svg_path(heights / _RESOLUTION),
            }
        )
    return rows


def _whole_squares(height: float) -> int:
    """Add some room and round up to large squares, so that the grid continues from row to row."""
    squares = np.clip(height, 0, _MAX_TRACE_HEIGHT) / _LARGE_SQUARE
    return _LARGE_SQUARE * int(np.ceil(squares + 0.3))


def _voltage_range(signal: Float32Array) -> tuple[float, float]:
    """The lowest and the highest voltage, without outliers."""
    finite = signal[np.isfinite(signal)]
    low, high = np.quantile(finite, [0.001, 0.999]) if len(finite) else (0.0, 0.0)
    return float(low), float(high)


def _svg_path(heights: Float64Array) -> str:
    """A path with one unit of width for each sample. Points on a straight line are left out."""
    parts = []
    for start, stop in true_runs(np.isfinite(heights), 2):
        points = heights[start:stop].round().astype(int)
        corners = np.flatnonzero(np.r_[True, np.diff(points, 2) != 0, True])
        moves = np.diff([corners, points[corners]]).T.ravel()  # dx, dy, dx, dy, …
        parts.append(f"M{start} {points[0]}l" + " ".join(map(str, moves.tolist())))
    return "".join(parts).replace(" -", "-")
