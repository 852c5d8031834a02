"""Two corrections to the classifier's beats, from what is known of a run as a whole."""

import numpy as np

from physioprior.signals.arrays import Doubles, Floats
from pinnac.ecg.lead import runs
from pinnac.tuned.sequence.rows import BEFORE, QRS, USUAL, WAVE

_FEWEST, _POSSIBLE = 4, 0.3  # beats of a run, and their probability of V
_ALIKE, _WIDER = 0.95, 1.2  # than the usual QRS: the correlation, and the ratio of widths
_AS_EARLY = 0.1  # between two log intervals


def _width(qrs: Floats) -> float:
    centred = qrs - np.median(qrs)
    return float(centred @ centred / (np.abs(centred).max() ** 2 + 1e-12))


def _is_conducted(run: Floats) -> bool:
    own, usual = np.median(run[:, WAVE][:, QRS], axis=0), run[0, USUAL][QRS]
    return 0 < _width(own) < _WIDER * _width(usual) and np.corrcoef(own, usual)[0, 1] > _ALIKE


def clear_conducted_runs(probabilities: Doubles, rows: Floats, ventricular: int) -> None:
    """A run with the usual QRS came through the bundles, whatever flutter waves lie around it."""
    for first, stop in runs(probabilities[:, ventricular] > _POSSIBLE, _FEWEST):
        if _is_conducted(rows[first:stop]):
            own = probabilities[first:stop]
            own[:, ventricular] = 0
            own /= own.sum(axis=1, keepdims=True)


def join_atrial_runs(probabilities: Doubles, rows: Floats, normal: int, atrial: int) -> None:
    """A normal beat between two atrial ones, which came as early as they did, is atrial too."""
    is_atrial, before = probabilities[:, atrial] > 0.5, rows[:, BEFORE]
    is_early = before[1:-1] < np.maximum(before[:-2], before[2:]) + _AS_EARLY
    is_normal = probabilities[1:-1].argmax(axis=1) == normal
    between = 1 + np.flatnonzero(is_atrial[:-2] & is_atrial[2:] & is_early & is_normal)
    probabilities[between, atrial] += probabilities[between, normal]
    probabilities[between, normal] = 0
