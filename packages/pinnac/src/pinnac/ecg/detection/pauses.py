"""Distinguishing true pauses from periods in which noise hides the beats."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks.constants import STEP_SECONDS
from pinnac.ecg.spans import interrupted, spans_between

# In seconds
MIN_PAUSE = 2.5
_MIN_INITIAL_PAUSE = 5.0  # before the first beat, since a device may take nearly as long to settle
_QRS_HALF_WIDTH = 0.1
_SKIP_AFTER_BEAT = 0.6  # at the start of a pause, which has the last beat's T wave
_SKIP_BEFORE_BEAT = 0.35  # at its end, which has the next beat's P wave

# Heights, as shares of the smallest beat nearby
_MAX_HEIGHT_IF_CLEAN = 0.8  # of the signal in a pause
_MAX_HEIGHT_IF_NOISY = 0.3
_MAX_P_WAVE_HEIGHT = 0.6

# Mean probabilities of noise in a lead
_CLEAN_NOISE = 0.05
_CLEAN_NOISE_WITHOUT_BEATS = 0.1
_UNUSABLE_NOISE = 0.5

_SURE_BEAT = 0.85  # the confidence above which a peak is never taken for a P wave


def find_p_waves(
    leads: Sequence[Lead], onsets: Float64Array, confidence: Float64Array
) -> BoolArray:
    """Mark the doubtful peaks in a pause between sure beats, if they are small in every lead."""
    is_p_wave = np.zeros(len(onsets), bool)
    sure = np.flatnonzero(confidence > _SURE_BEAT)
    for pause in np.flatnonzero(np.diff(onsets[sure]) >= MIN_PAUSE):
        neighbours = onsets[sure[max(pause - 2, 0) : pause + 4]]  # three on each side
        for peak in range(sure[pause] + 1, sure[pause + 1]):
            start, end = onsets[peak] - _QRS_HALF_WIDTH, onsets[peak] + _QRS_HALF_WIDTH
            heights = np.array([_relative_height(lead, start, end, neighbours) for lead in leads])
            is_p_wave[peak] = np.all(heights[np.isfinite(heights)] < _MAX_P_WAVE_HEIGHT)
    return is_p_wave


def find_pauses(
    leads: Sequence[Lead],
    noise: Float32Array,
    onsets: Float64Array,
    excluded: Float64Array,
    min_beats: int,
) -> Float64Array:
    """The long spans without beats, in which a beat would have been visible.

    ``noise`` has shape (leads, steps). No pause contains the start of an ``excluded`` span.

    The detector may take a long asystole for noise, so a noisy span counts if it is much smaller
    than the beats. Before the first beat, or with fewer than ``min_beats``, the span must be clean,
    as it is when only P waves continue.
    """
    edges = np.r_[0, onsets, leads[0].duration]
    is_long = np.diff(edges) >= np.r_[_MIN_INITIAL_PAUSE, np.full(len(onsets), MIN_PAUSE)]
    spans = spans_between(edges)[is_long & ~interrupted(edges, excluded)]

    def is_pause(start: float, end: float) -> bool:
        steps = slice(round(start / STEP_SECONDS), round(end / STEP_SECONDS))
        mean_noise = np.nan_to_num(noise[:, steps], nan=1).mean(axis=1)
        if len(onsets) < min_beats:
            return bool(np.mean(mean_noise < _CLEAN_NOISE_WITHOUT_BEATS) >= 0.5)

        index = np.searchsorted(onsets, start)
        neighbours = onsets[max(index - 2, 0) : index + 2]
        interior = start + _SKIP_AFTER_BEAT, end - _SKIP_BEFORE_BEAT
        heights = np.array([_relative_height(lead, *interior, neighbours) for lead in leads])
        max_if_noisy = _MAX_HEIGHT_IF_NOISY if start > 0 else 0.0
        is_quiet = heights < np.where(mean_noise < _CLEAN_NOISE, _MAX_HEIGHT_IF_CLEAN, max_if_noisy)
        is_usable = is_quiet | (mean_noise < _UNUSABLE_NOISE)
        return bool(is_quiet.any() and is_quiet[is_usable].mean() >= 0.5)

    return spans[np.array([is_pause(*span) for span in spans], bool)]


def _relative_height(lead: Lead, start: float, end: float, beats: Float64Array) -> float:
    """The signal's height in a span, as a share of the smallest of the ``beats``. NaN in a gap."""
    heights = [_height(lead, time - _QRS_HALF_WIDTH, time + _QRS_HALF_WIDTH) for time in beats]
    smallest = min(filter(np.isfinite, heights), default=np.nan)
    return _height(lead, start, end) / (smallest + 1e-9)


def _height(lead: Lead, start: float, end: float) -> float:
    """The peak-to-peak amplitude from ``start`` to ``end``, in seconds."""
    first, last = max(round(start * lead.sfreq), 0), round(end * lead.sfreq)
    return float(np.ptp(lead.signal[first : last + 1]))
