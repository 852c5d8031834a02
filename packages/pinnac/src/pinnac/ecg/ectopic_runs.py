"""Two corrections to the classifier's beats, from what is known of a run as a whole."""

import numpy as np

from physioprior.signals.arrays import Doubles, Floats
from pinnac.ecg.lead import runs
from pinnac.tuned.sequence.rows import BEFORE, QRS, USUAL, WAVE

_FEWEST, _POSSIBLE = 4, 0.3  # beats of a run, and their probability of V
_ALIKE, _WIDER = 0.95, 1.2  # of two QRS that count as one: their correlation and ratio of widths
_AS_EARLY = 0.1  # between two log intervals


def _width(qrs: Floats) -> float:
    centred = qrs - np.median(qrs)
    return float(centred @ centred / (np.abs(centred).max() ** 2 + 1e-12))


def _are_alike(one: Floats, other: Floats) -> bool:
    """Whether two beats have one QRS, whatever its size."""
    one, other = one[QRS], other[QRS]
    widths = _width(one), _width(other)
    return 0 < widths[0] < _WIDER * widths[1] and np.corrcoef(one, other)[0, 1] > _ALIKE


def _fades(rows: Floats, first: int, stop: int) -> bool:
    """Whether it has an end, and at each end the beats outside have the same QRS and pace."""
    ends = [(rows[max(first - _FEWEST, 0) : first], rows[first : first + _FEWEST])]
    ends += [(rows[stop : stop + _FEWEST], rows[stop - _FEWEST : stop])]
    pairs = [[np.median(beats, axis=0) for beats in end] for end in ends if len(end[0])]
    return bool(pairs) and all(
        abs(own[BEFORE] - other[BEFORE]) < _AS_EARLY and _are_alike(own[WAVE], other[WAVE])
        for other, own in pairs
    )


def clear_conducted_runs(probabilities: Doubles, rows: Floats, ventricular: int) -> None:
    """A ventricular run has a QRS of its own, and starts or ends at a stroke. No other is V."""
    for first, stop in runs(probabilities[:, ventricular] > _POSSIBLE, _FEWEST):
        beat = np.median(rows[first:stop, WAVE], axis=0)
        if _are_alike(beat, rows[first, USUAL]) or _fades(rows, first, stop):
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
