"""Telling a time without beats from a time in which the beats could not be seen."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks.constants import STEP
from pinnac.ecg.spans import interrupted

PAUSE = 2.5  # seconds

_QUIET, _SMALLER = 0.3, 0.8  # of a beat's height: what a pause may hold if it is noisy, or clean
_CLEAN, _UNUSABLE = 0.05, 0.5  # probabilities of noise
_SURE, _P_WAVE = 0.85, 0.6  # that a peak is a beat; a height, against the smallest sure beat nearby
_QRS = 0.1  # seconds either side of a peak
_LEAD_IN = 5.0  # seconds before the first beat; a device may take nearly so long to settle


def are_p_waves(leads: Sequence[Lead], onsets: Float64Array, certainty: Float64Array) -> BoolArray:
    """Doubtful peaks in a long time without a sure beat, which are small in every lead."""
    marks, sure = np.zeros(len(onsets), bool), np.flatnonzero(certainty > _SURE)
    for gap in np.flatnonzero(np.diff(onsets[sure]) >= PAUSE):
        beats = onsets[sure[max(gap - 2, 0) : gap + 4]]
        for peak in range(sure[gap] + 1, sure[gap + 1]):
            start, end = onsets[peak] - _QRS, onsets[peak] + _QRS
            sizes = np.array([_relative_height(lead, start, end, beats) for lead in leads])
            marks[peak] = np.all(sizes[np.isfinite(sizes)] < _P_WAVE)
    return marks


def find_pauses(
    leads: Sequence[Lead],
    noise: Float32Array,
    onsets: Float64Array,
    breaks: Float64Array,
    fewest: int,
) -> Float64Array:
    """The long times in which a beat would have shown. ``noise`` is (leads, steps).

    By itself a long asystole looks like noise, and then it counts if it is quiet beside the beats.
    With fewer than ``fewest`` beats, or before the first, the signal must be clean: P waves go on.
    """
    times = np.r_[0, onsets, leads[0].seconds]
    is_long = np.diff(times) >= np.r_[_LEAD_IN, np.full(len(onsets), PAUSE)]
    spans = np.c_[times[:-1], times[1:]][is_long & ~interrupted(times, breaks)]

    def is_pause(start: float, end: float) -> bool:
        after = np.searchsorted(onsets, start)
        beats = onsets[max(after - 2, 0) : after + 2]
        levels = np.nan_to_num(noise[:, round(start / STEP) : round(end / STEP)], nan=1).mean(1)
        if len(onsets) < fewest:
            return bool(np.mean(levels < 2 * _CLEAN) >= 0.5)
        sizes = np.array([_relative_height(lead, start + 0.6, end - 0.35, beats) for lead in leads])
        is_clear = sizes < np.where(levels < _CLEAN, _SMALLER, _QUIET * (start > 0))
        is_usable = is_clear | (levels < _UNUSABLE)
        return bool(is_clear.any() and is_clear[is_usable].mean() >= 0.5)

    return spans[np.array([is_pause(*span) for span in spans], bool)]


def _relative_height(lead: Lead, start: float, end: float, beats: Float64Array) -> float:
    """Of the signal in that time, against the smallest of the ``beats``. NaN in a gap."""

    def height(first: float, last: float) -> float:
        return float(
            np.ptp(lead.signal[max(round(first * lead.sfreq), 0) : round(last * lead.sfreq) + 1])
        )

    heights = [height(time - _QRS, time + _QRS) for time in beats]
    return height(start, end) / (min(filter(np.isfinite, heights), default=np.nan) + 1e-9)
