"""Ten seconds of ECG as on paper: 25 mm a second, and 10 mm a millivolt where that fits.

The results are what the template draws, in millimetres from each drawing's top left corner.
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

SECONDS = 10.0

_SPEED = 25  # mm a second
_GAINS = (10, 5, 2.5, 1, 0.25)  # mm a millivolt, from the usual one down
_SMALL = 0.4  # mV from peak to peak: if all leads are smaller, the gain is doubled
_TALLEST = 40  # mm of trace
_LEFT, _TOP = 10, 5  # mm for the calibration pulse, and for the beats' labels
_STEP = 0.05  # mm to which a trace is rounded
_SHADED = ("fast-activity", "pause", "unusable")


def paper_strip(
    analysis: Analysis, findings: Mapping[str, Finding], leads: Sequence[Lead], start: float
) -> dict[str, Any]:
    """A row for each lead, the beats' labels and intervals, and a bar for each episode."""

    def place(seconds: float) -> float:
        return round(_LEFT + _SPEED * min(max(float(seconds) - start, 0), SECONDS), 1)

    shown = slice(*np.searchsorted(analysis.onsets, (start, start + SECONDS)))
    onsets, labels, rr_ms = analysis.onsets[shown], analysis.labels[shown], analysis.rr_ms[shown]
    bars = {}
    for kind, finding in findings.items():
        ends = finding.onsets + finding.durations
        if (inside := (finding.onsets < start + SECONDS) & (ends > start)).any():
            spans = zip(map(place, finding.onsets[inside]), map(place, ends[inside]), strict=True)
            bars[kind] = [(left, round(right - left, 1)) for left, right in spans]
    return {
        "width": _LEFT + _SPEED * SECONDS,
        "rows": _rows(leads, start),
        "beats": [
            (place(onset), printable(label)[:8])
            for onset, label in zip(onsets, labels.tolist(), strict=True)
        ],
        "intervals": [
            (place(onset - interval / 2000), round(interval))
            for onset, interval in zip(onsets[1:], rr_ms[1:], strict=True)
            if np.isfinite(interval)
        ],
        "ticks": [
            (place(time), descriptions.clock(time)) for time in start + np.arange(0, SECONDS, 2)
        ],
        "bars": bars,
        "shades": {kind: spans for kind, spans in bars.items() if kind in _SHADED},
    }


def _rows(leads: Sequence[Lead], start: float) -> list[dict[str, Any]]:
    signals = [
        lead.signal[round(start * lead.sfreq) : round((start + SECONDS) * lead.sfreq)]
        for lead in leads
    ]
    ranges = [*map(_range, signals)]
    are_small = 0 < max(high - low for low, high in ranges) < _SMALL
    rows: list[dict[str, Any]] = []
    for lead, signal, (low, high) in zip(leads, signals, ranges, strict=True):
        fitting = (gain for gain in _GAINS if gain * (high - low) <= _TALLEST)
        gain = 2 * _GAINS[0] if are_small else next(fitting, _GAINS[-1])
        # Whole large squares, so that the grid runs on from one row to the next
        above, below = (
            5 * int(np.ceil(np.clip(gain * millivolts, 0, _TALLEST) / 5 + 0.3))
            for millivolts in (max(high, 1), -low)
        )
        zero = above + _TOP * (not rows)
        heights = np.clip(gain * signal.astype(float), -below - 1, zero + 1)
        rows.append(
            {
                "name": printable(lead.name.removeprefix("lead ").removeprefix("the ")),
                "gain": gain,
                "height": zero + below,
                "zero": zero,
                "transform": f"translate({_LEFT} {zero}) scale({_SPEED / lead.sfreq:.6f} {-_STEP})",
                "trace": _path(heights / _STEP),
            }
        )
    return rows


def _range(signal: Float32Array) -> tuple[float, float]:
    recorded = signal[np.isfinite(signal)]
    low, high = np.quantile(recorded, [0.001, 0.999]) if len(recorded) else (0.0, 0.0)
    return float(low), float(high)


def _path(heights: Float64Array) -> str:
    """An SVG path with a unit of width for each sample. Points on a straight line are left out."""
    parts = []
    for first, stop in true_runs(np.isfinite(heights), 2):
        points = heights[first:stop].round().astype(int)
        corners = np.flatnonzero(np.r_[True, np.diff(points, 2) != 0, True])
        steps = np.diff([corners, points[corners]]).T.ravel()
        parts.append(f"M{first} {points[0]}l" + " ".join(map(str, steps.tolist())))
    return "".join(parts).replace(" -", "-")
