"""Rules on the timing of whole supraventricular runs, which single beats cannot reveal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float64Array, IndexArray
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile

# Differences of log RR intervals
_PREMATURE = 0.07
_SAME_RATE = 0.1
_ABRUPT_CHANGE = 0.22
_REGULAR_CHANGE = 0.06  # between successive intervals, as the median over a run

_CONTEXT = 4  # intervals that give the rate on one side of a change
_MAX_PAROXYSM_RR = 0.65  # seconds: 92 bpm
_MIN_EDGE_PROBABILITY = 0.2  # of S or SVT, for at least one beat at the ends of a paroxysm


def intervals_between(mask: BoolArray) -> IndexArray:
    """The indices of the ``rr`` intervals that have a marked beat at both ends."""
    return 1 + np.flatnonzero(mask[1:] & mask[:-1])


def fill_atrial_runs(is_atrial: BoolArray, is_normal: BoolArray, rr: Float64Array) -> BoolArray:
    """Add each normal beat that lies between two atrial ones, and is as premature as they are."""
    log_rr, filled = np.log(rr), is_atrial.copy()
    is_premature = log_rr[1:-1] < np.maximum(log_rr[:-2], log_rr[2:]) + _SAME_RATE
    filled[1:-1] |= is_atrial[:-2] & is_atrial[2:] & is_premature & is_normal[1:-1]
    return filled


def find_non_premature_runs(
    is_atrial: BoolArray, is_normal: BoolArray, rr: Float64Array
) -> BoolArray:
    """Mark the runs of three or more S that are not faster than the normal beats around them."""
    mask, normal = np.zeros(len(rr), bool), intervals_between(is_normal)
    for start, stop in true_runs(is_atrial, 3):
        position = np.searchsorted(normal, start)
        nearby_rr = rr[normal[max(position - _CONTEXT, 0) : position + _CONTEXT]]
        if len(nearby_rr):
            run_rr = np.quantile(rr[start:stop], 0.25)
            mask[start:stop] = np.log(np.median(nearby_rr) / run_rr) < _PREMATURE
    return mask


def drop_sinus_tachycardias(mask: BoolArray, rr: Float64Array) -> BoolArray:
    """Unmark the episodes whose rate builds up or fades gradually, as it does in exercise."""
    mask, log_rr = mask.copy(), running_percentile(np.log(rr), 50, 2 * _CONTEXT + 1)
    for start, stop in true_runs(mask, 1):
        slow_limit = np.median(log_rr[start:stop]) + _ABRUPT_CHANGE
        middle, changes = (start + stop) // 2, []
        for outwards in (log_rr[middle::-1], log_rr[middle:]):
            first_slow = int(np.argmax(outwards > slow_limit))
            if first_slow:  # 0 if the rate stays fast up to this end of the recording
                transition = outwards[max(first_slow - _CONTEXT, 0) : first_slow + _CONTEXT]
                changes.append(np.ptp(transition))
        mask[start:stop] = not changes or max(changes) > _SAME_RATE
    return mask


def find_paroxysms(p_atrial: Float64Array, is_conducted: BoolArray, rr: Float64Array) -> BoolArray:
    """Mark the regular tachycardias that begin and end abruptly, however long they last.

    Far from its ends, the classifier takes such a tachycardia for the dominant rhythm. A sinus
    rhythm changes its rate gradually instead. ``p_atrial`` is the probability of S or SVT. Only
    intervals between conducted beats are used, so not those of ventricular beats or of a block.
    """
    beats, mask = intervals_between(is_conducted), np.zeros(len(rr), bool)
    log_rr = np.log(rr[beats])
    if len(log_rr) < 3 * _CONTEXT:
        return mask
    smoothed = running_percentile(log_rr, 50, 2 * _CONTEXT + 1)
    for start, stop in _between_abrupt_changes(log_rr):
        sides = [log_rr[max(start - _CONTEXT, 0) : start], log_rr[stop : stop + _CONTEXT]]
        baseline = min(np.median(side) for side in sides if len(side))
        fast_limit = min(baseline - _SAME_RATE, np.log(_MAX_PAROXYSM_RR))
        interior = smoothed[start + _CONTEXT // 2 : stop - _CONTEXT // 2]
        if not len(interior) or interior.max() > fast_limit:
            continue
        run = beats[start:stop]
        edges = np.r_[run[:_CONTEXT], run[-_CONTEXT:]]
        is_supported = p_atrial[edges].max() > _MIN_EDGE_PROBABILITY
        if is_supported and np.median(np.abs(np.diff(log_rr[start:stop]))) < _REGULAR_CHANGE:
            mask[run[0] : run[-1] + 1] = True
    return mask & is_conducted


def _between_abrupt_changes(log_rr: Float64Array) -> list[tuple[int, int]]:
    """The start and stop of each stretch from a sudden rise of the rate to the next sudden fall.

    Either end of the series may replace one of the two changes.
    """
    windows = np.sort(sliding_window_view(log_rr, _CONTEXT))
    before, after = windows[:-_CONTEXT], windows[_CONTEXT:]  # the two sides of each step
    steps = np.diff(log_rr)[_CONTEXT - 1 :][: len(after)]
    # All four intervals on the fast side must be shorter than three of those on the slow side.
    speeds_up = (before[:, 1] - after[:, -1] > _ABRUPT_CHANGE / 2) & (-steps > _ABRUPT_CHANGE)
    slows_down = (after[:, 1] - before[:, -1] > _ABRUPT_CHANGE / 2) & (steps > _ABRUPT_CHANGE)
    rises, falls = _CONTEXT + np.flatnonzero(speeds_up), _CONTEXT + np.flatnonzero(slows_down)

    stops = np.r_[falls, len(log_rr)][np.searchsorted(falls, rises, "right")]
    stretches = list(zip(rises.tolist(), stops.tolist(), strict=True))
    if len(falls) and falls[0] < rises.min(initial=len(log_rr)):
        stretches.append((0, falls[0]))
    return stretches
