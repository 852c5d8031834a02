"""What is known of a ventricular run as a whole, which the classifier cannot see in its beats."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.sequence_rows import (
    BEFORE,
    MEDIAN,
    QRS,
    SLOW,
    USUAL,
    WAVE,
    dominant_beat,
    in_order,
)

_FEWEST, _POSSIBLE = 4, 0.3  # beats of a run, and their probability of V
_ALIKE, _WIDER = 0.95, 1.2  # of two QRS that count as one: their correlation and ratio of widths
_NARROW = 3.2  # the width of a QRS that no ventricular focus makes
_FADING = 16  # beats: fewer may be what was recognised of a longer run
_SLOWER = 0.25  # between the log intervals of a tachycardia and of the rhythm that it interrupts
_AS_EARLY = 0.1  # between two log intervals


def _width(beat: Float32Array) -> float:
    """Of the QRS, in samples: its energy over its squared height."""
    centred = beat[QRS] - np.median(beat[QRS])
    return float(centred @ centred / (np.abs(centred).max() ** 2 + 1e-12))


def _are_alike(one: Float32Array, other: Float32Array) -> bool:
    """Whether two beats have one QRS, whatever its size."""
    is_no_wider = 0 < _width(one) < _WIDER * _width(other)
    return is_no_wider and np.corrcoef(one[QRS], other[QRS])[0, 1] > _ALIKE


def compare_qrs(rows: Float32Array) -> Float32Array:
    """(3, beats): each QRS's correlation with the usual and the last one; its relative width."""
    qrs, usual = (rows[:, part][:, QRS] for part in (WAVE, USUAL))
    centred = np.array([qrs, usual, np.roll(qrs, 1, axis=0)])
    centred -= centred.mean(axis=2, keepdims=True)
    units = centred / (np.linalg.norm(centred, axis=2, keepdims=True) + 1e-9)
    slopes = np.linalg.norm(np.diff(units[:2]), axis=2) + 1e-9  # a wider wave has gentler ones
    return np.array([*(units[1:] * units[0]).sum(axis=2), slopes[1] / slopes[0]])


def correct_dominant_beats(rows: Float32Array) -> None:
    """Where a wide tachycardia has most of the beats, the few slow, narrow ones are the usual."""
    for segment in in_order(rows):
        wide, median = rows[segment[0], USUAL], rows[segment[0], MEDIAN]
        is_slow = rows[segment, BEFORE] > median + _SLOWER
        slow = segment[1:][is_slow[1:] & is_slow[:-1]]  # no pause alone
        if median > np.log(0.6) or len(slow) < _FEWEST:
            continue
        usual, *intervals = dominant_beat(rows[slow, WAVE], rows[slow, BEFORE])
        if _width(wide) > max(_NARROW, _WIDER * _width(usual)) and not _are_alike(usual, wide):
            rows[segment, USUAL], rows[segment, MEDIAN : SLOW + 1] = usual, intervals
            rows[segment, : USUAL.stop] /= max(float(np.ptp(usual[QRS])), 0.1)


def _fades(rows: Float32Array, first: int, stop: int) -> bool:
    """Whether it has an end, and at each end the beats outside have the same QRS and pace."""
    ends = [(rows[max(first - _FEWEST, 0) : first], rows[first : first + _FEWEST])]
    ends += [(rows[stop : stop + _FEWEST], rows[stop - _FEWEST : stop])]
    pairs = [[np.median(beats, axis=0) for beats in end] for end in ends if len(end[0])]
    return bool(pairs) and all(
        abs(beat[BEFORE] - other[BEFORE]) < _AS_EARLY and _are_alike(beat[WAVE], other[WAVE])
        for other, beat in pairs
    )


def conducted_runs(ventricular: Float64Array, rows: Float32Array) -> BoolArray:
    """The beats of runs that cannot be V, whatever their probability ``ventricular``.

    A ventricular run has a QRS of its own, and starts or ends at a stroke.
    """
    is_conducted = np.zeros(len(rows), bool)
    for first, stop in true_runs(ventricular > _POSSIBLE, _FEWEST):
        beat = np.median(rows[first:stop, WAVE], axis=0)
        is_usual = _width(beat) < _NARROW and _are_alike(beat, rows[first, USUAL])
        is_conducted[first:stop] = is_usual or (
            stop - first >= _FADING and _fades(rows, first, stop)
        )
    return is_conducted
