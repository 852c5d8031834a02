"""Ventricular rhythms, from a relative and an absolute opinion.

The beat classifier compares each beat with the recording's usual one, so it misses a rhythm that
fills the recording. The rhythm network needs no usual beat, but a burst of noise can fool it.
"""

import numpy as np
from scipy.special import expit, logit

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules.sustained import required_duration, runs_lasting, with_hysteresis

_JOINT_OFFSET = 1.0  # added to the sum of the two logits, where the network supports a run
_SUPPORT = 0.3  # the network's probability from which it does
_ALONE, _ALONE_SECONDS = 0.8, 6.0  # its probability and the time from which it suffices alone
_REGULAR = 0.7  # the share of intervals within a tenth of the one two beats before
_READABLE = 0.2  # the quality of the best lead
_CLEAN, _NO_RUN, _NO_RUN_IF_NOISY = 0.5, 0.03, 0.35  # a quality; the network's highest in a run
_WIDE_SECONDS = 8.0  # from which a ventricular rhythm is also a ``wide-rhythm``
_ALIKE, _SAME_PACE = 0.8, 0.1  # a correlation of two QRS; a difference of log intervals
_FEWEST_CONDUCTED = 30, 0.05  # usual beats, and their share, that show those to be conducted
_SAME_QRS = 0.94  # the correlation above which few such beats of svdb are V
_SURE = 0.9  # that each of a couplet in noise is a beat, and is V


def ventricular_rhythms(
    relative: Float64Array,
    absolute: Float32Array,
    quality: Float32Array,
    onsets: Float64Array,
    seconds: float,
) -> tuple[BoolArray, BoolArray, BoolArray]:
    """The beats of ventricular rhythms; of the long ones; and of runs of V that are doubted.

    ``relative`` and ``absolute`` are the two probabilities at each beat.
    """
    logits = logit(relative.clip(1e-3, 1 - 1e-3)) + logit(absolute.clip(1e-3, 0.95))
    is_joint = (expit(logits + _JOINT_OFFSET) > 0.5) & (absolute > _SUPPORT)
    marks = np.zeros(len(onsets), bool)
    for first, stop in true_runs(is_joint | (relative > 0.5), 3):
        marks[first:stop] = is_joint[first:stop].sum() >= 2

    shortest = required_duration(_ALONE_SECONDS, seconds)
    for first, stop in true_runs(with_hysteresis(absolute, onsets, _ALONE, 4, shortest), 4):
        intervals = np.log(np.diff(onsets[first:stop]).clip(0.1))
        is_regular = np.mean(np.abs(intervals[2:] - intervals[:-2]) < 0.1) >= _REGULAR
        is_seconded = relative[first:stop].mean() > _SUPPORT
        if is_seconded or (is_regular and np.median(quality[first:stop]) > _READABLE):
            marks[_without_normal_ends(first, stop, relative)] = True

    doubted = np.zeros(len(onsets), bool)
    for first, stop in true_runs((relative > 0.5) & ~marks, 3):
        least = _NO_RUN if quality[first:stop].mean() > _CLEAN else _NO_RUN_IF_NOISY
        doubted[first:stop] = absolute[first:stop].max() < least
    return marks, runs_lasting(marks, onsets, required_duration(_WIDE_SECONDS, seconds)), doubted


def like_conducted_beats(
    absolute: Float32Array, likeness: Float32Array, before: Float64Array
) -> BoolArray:
    """The beats that have the usual QRS, at a pace at which it is elsewhere plainly conducted.

    The rhythm network wavers over a very wide conducted beat, but one QRS has one origin.
    """
    is_usual, pace = likeness > _ALIKE, running_percentile(np.log(before), 50, 5)
    conducted = pace[is_usual & (absolute < _SUPPORT)]
    fewest, least_share = _FEWEST_CONDUCTED
    if len(conducted) < max(fewest, least_share * is_usual.sum()):
        return np.zeros(len(before), bool)
    return is_usual & (pace > np.quantile(conducted, 0.1) - _SAME_PACE)


def with_a_conducted_qrs(
    relative: Float64Array, likeness: Float32Array, likeness_to_last: Float32Array
) -> BoolArray:
    """Single beats and pairs that have the usual QRS, or that of a conducted beat before them."""
    follows_conducted = np.r_[False, relative[:-1] < 0.5]
    is_alike = np.maximum(likeness, likeness_to_last * follows_conducted) > _SAME_QRS
    marks = (relative > _SUPPORT) & is_alike
    for first, stop in true_runs(relative > 0.5, 3):
        marks[first:stop] = False
    return marks


def in_doubtful_couplets(
    relative: Float64Array, certainty: Float64Array, quality: Float32Array
) -> BoolArray:
    """An artefact beside a ventricular beat makes a pair, so in noise both must be sure."""
    marks = np.zeros(len(relative), bool)
    for first, stop in true_runs(relative > 0.5, 2):
        marks[first:stop] = stop - first == 2
    return marks & (quality < _CLEAN) & (np.minimum(relative, certainty) < _SURE)


def _without_normal_ends(first: int, stop: int, relative: Float64Array) -> slice:
    """The network blurs the ends of a run by a beat or two, and the classifier does not."""
    sure = first + np.flatnonzero(relative[first:stop] > 0.5)
    if len(sure) < (stop - first) / 2:
        return slice(first, stop)
    is_blurred = first > 0 and sure[0] - first <= 2, stop < len(relative) and stop - sure[-1] <= 3
    return slice(sure[0] if is_blurred[0] else first, sure[-1] + 1 if is_blurred[1] else stop)
