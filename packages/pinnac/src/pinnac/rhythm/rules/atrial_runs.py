"""Supraventricular runs as a whole. They begin early and end late, which one beat cannot show."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile

# Differences between the logarithms of intervals
_SAME_PACE, _PREMATURE, _ABRUPT = 0.1, 0.07, 0.22
_CONTEXT = 4  # intervals that give the pace on one side of a change
_FAST = 0.65  # seconds between the beats of an atrial tachycardia, at most
_REGULAR = 0.06  # the median change from one interval to the next, as a share
_POSSIBLE = 0.2  # a probability of S


def with_early_beats_between(
    is_atrial: BoolArray, is_normal: BoolArray, before: Float64Array
) -> BoolArray:
    """A normal beat between two atrial ones, which came as early as they did, is atrial too."""
    logs, marks = np.log(before), is_atrial.copy()
    is_early = logs[1:-1] < np.maximum(logs[:-2], logs[2:]) + _SAME_PACE
    marks[1:-1] |= is_atrial[:-2] & is_atrial[2:] & is_early & is_normal[1:-1]
    return marks


def runs_at_the_usual_pace(
    is_atrial: BoolArray, is_normal: BoolArray, before: Float64Array
) -> BoolArray:
    """The beats of those runs of S that came no earlier than the normal beats around them."""
    marks, usual = np.zeros(len(before), bool), 1 + np.flatnonzero(is_normal[1:] & is_normal[:-1])
    for first, stop in true_runs(is_atrial, 3):
        place = np.searchsorted(usual, first)
        around = before[usual[max(place - _CONTEXT, 0) : place + _CONTEXT]]
        if len(around):
            pace = np.quantile(before[first:stop], 0.25)
            marks[first:stop] = np.log(np.median(around) / pace) < _PREMATURE
    return marks


def without_sinus_tachycardias(marks: BoolArray, before: Float64Array) -> BoolArray:
    """Drops the episodes that the rate drifts into or out of, and never jumps: as in exercise."""
    marks, pace = marks.copy(), running_percentile(np.log(before), 50, 2 * _CONTEXT + 1)
    for first, stop in true_runs(marks, 1):
        slower, changes = np.median(pace[first:stop]) + _ABRUPT, []
        middle = (first + stop) // 2
        for outwards in (pace[middle::-1], pace[middle:]):
            place = int(np.argmax(outwards > slower))
            if place:  # or it is as fast up to the recording's end
                changes.append(np.ptp(outwards[max(place - _CONTEXT, 0) : place + _CONTEXT]))
        marks[first:stop] = not changes or max(changes) > _SAME_PACE
    return marks


def paroxysms(atrial: Float64Array, is_conducted: BoolArray, before: Float64Array) -> BoolArray:
    """The beats of regular tachycardias that begin and end abruptly, however long they last.

    Far from its ends, the classifier takes such a tachycardia for the usual rhythm. A sinus node
    changes its pace gradually. ``atrial`` is each beat's probability of S or SVT. ``is_conducted``
    leaves out the beats whose intervals say nothing: ventricular ones, or those in a block.
    """
    beats = 1 + np.flatnonzero(is_conducted[1:] & is_conducted[:-1])
    logs, marks = np.log(before[beats]), np.zeros(len(before), bool)
    if len(logs) < 3 * _CONTEXT:
        return marks
    windows = np.sort(sliding_window_view(logs, _CONTEXT))
    earlier, later = windows[:-_CONTEXT], windows[_CONTEXT:]
    step = np.diff(logs)[_CONTEXT - 1 :][: len(later)]
    # All of the fast side is fast, and three of the four intervals on the other side are slow.
    onsets = _CONTEXT + np.flatnonzero(
        (earlier[:, 1] - later[:, -1] > _ABRUPT / 2) & (-step > _ABRUPT)
    )
    offsets = _CONTEXT + np.flatnonzero(
        (later[:, 1] - earlier[:, -1] > _ABRUPT / 2) & (step > _ABRUPT)
    )
    smooth = running_percentile(logs, 50, 2 * _CONTEXT + 1)
    ends = np.r_[offsets, len(logs)][np.searchsorted(offsets, onsets, "right")]
    candidates = [*zip(onsets.tolist(), ends.tolist(), strict=True)]
    if len(offsets) and offsets[0] < onsets.min(initial=len(logs)):
        candidates.append((0, offsets[0]))
    for first, stop in candidates:
        sides = [logs[max(first - _CONTEXT, 0) : first], logs[stop : stop + _CONTEXT]]
        slow = min(np.median(side) for side in sides if len(side))
        inner = smooth[first + _CONTEXT // 2 : stop - _CONTEXT // 2]
        if not len(inner) or inner.max() > min(slow - _SAME_PACE, np.log(_FAST)):
            continue
        edges = np.r_[beats[first:stop][:_CONTEXT], beats[first:stop][-_CONTEXT:]]
        if (
            atrial[edges].max() > _POSSIBLE
            and np.median(np.abs(np.diff(logs[first:stop]))) < _REGULAR
        ):
            marks[beats[first] : beats[stop - 1] + 1] = True
    return marks & is_conducted
