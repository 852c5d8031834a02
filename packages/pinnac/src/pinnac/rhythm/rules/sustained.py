"""Turning a probability at each beat into episodes of a minimum length."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array, IndexArray
from pinnac.ecg.lead import true_runs

_MAX_REQUIRED_SHARE = 0.6  # of a recording: an episode never needs to be longer


class Criteria(NamedTuple):
    """What makes an episode."""

    threshold: float  # on the probability at a beat
    min_beats: int
    min_duration: float  # seconds


def required_duration(min_duration: float, recording_duration: float) -> float:
    """The seconds that an episode must last, which are fewer in a short recording."""
    return min(min_duration, _MAX_REQUIRED_SHARE * recording_duration)


def find_with_hysteresis(
    probability: Float32Array, times: Float64Array, criteria: Criteria, recording_duration: float
) -> BoolArray:
    """Mark the beats in episodes. A dip down to half the threshold does not split an episode."""
    min_duration = required_duration(criteria.min_duration, recording_duration)
    smoothed, mask = ndimage.uniform_filter1d(probability, 3), np.zeros(len(times), bool)
    for start, stop in true_runs(smoothed > criteria.threshold / 2, criteria.min_beats):
        likely = start + np.flatnonzero(probability[start:stop] > criteria.threshold)
        has_enough_beats = len(likely) >= max(criteria.min_beats, (stop - start) / 2)
        if has_enough_beats and np.ptp(times[likely]) >= min_duration:
            mask[trim_episode(start, stop, likely, len(mask))] = True
    return mask


def trim_episode(start: int, stop: int, likely: IndexArray, n_beats: int) -> slice:
    """Trim a possible episode to its first and last ``likely`` beat.

    It is not trimmed at the ends of the recording, where the networks have less context.
    """
    return slice(likely[0] if start > 0 else 0, likely[-1] + 1 if stop < n_beats else stop)


def keep_long_runs(mask: BoolArray, times: Float64Array, min_duration: float) -> BoolArray:
    """Unmark the runs of beats that last less than ``min_duration`` seconds."""
    is_kept = np.zeros(len(mask), bool)
    for start, stop in true_runs(mask, 2):
        is_kept[start:stop] = times[stop - 1] - times[start] >= min_duration
    return is_kept
