"""From a probability at each beat to the beats of episodes."""

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs

_MOST = 0.6  # of a recording


def required_duration(shortest: float, seconds: float) -> float:
    """The seconds that an episode must last: in a short recording, only most of that."""
    return min(shortest, _MOST * seconds)


def with_hysteresis(
    probability: Float32Array, onsets: Float64Array, threshold: float, fewest: int, shortest: float
) -> BoolArray:
    """An episode lasts while it is half as likely, so that a wavering one is not cut to pieces."""
    marks, smooth = np.zeros(len(onsets), bool), ndimage.uniform_filter1d(probability, 3)
    for first, stop in true_runs(smooth > threshold / 2, fewest):
        likely = first + np.flatnonzero(probability[first:stop] > threshold)
        if len(likely) >= max(fewest, (stop - first) / 2) and np.ptp(onsets[likely]) >= shortest:
            # The network sees less at a recording's ends.
            start = likely[0] if first else 0
            marks[start : likely[-1] + 1 if stop < len(marks) else stop] = True
    return marks


def runs_lasting(marks: BoolArray, onsets: Float64Array, shortest: float) -> BoolArray:
    """Those of the marked beats whose runs last so many seconds."""
    kept = np.zeros(len(marks), bool)
    for first, stop in true_runs(marks, 2):
        kept[first:stop] = onsets[stop - 1] - onsets[first] >= shortest
    return kept
