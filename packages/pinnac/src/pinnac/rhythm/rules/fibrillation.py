"""From each beat's probability of atrial fibrillation to the beats of its episodes."""

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile

# Fibrillation counts from half a minute by convention. A shorter bout must be beyond doubt.
_FIBRILLATION, _BOUT = 30.0, 10.0
_POSSIBLE, _LIKELY, _BEYOND_DOUBT = 0.25, 0.5, 0.85
_SMOOTHED, _EITHER = 15, 0.6  # beats; a probability that atrial bigeminy stays under
_NEAR = 150  # beats, about two minutes
_STEADY, _AROUND = 0.03, 21  # the median change of the log interval, over so many changes


def has_steady_intervals(before: Float64Array, is_conducted: BoolArray) -> BoolArray:
    """For each beat, whether the intervals between conducted beats hardly change around it."""
    beats = 1 + np.flatnonzero(is_conducted[1:] & is_conducted[:-1])
    if len(beats) <= _AROUND // 2:
        return np.zeros(len(before), bool)
    changes = running_percentile(np.abs(np.diff(np.log(before[beats]))), 50, _AROUND)
    return np.interp(np.arange(len(before)), beats[1:], changes) < _STEADY


def in_episodes(odds: Float32Array, onsets: Float64Array, strip_rhythm: str | None) -> BoolArray:
    """A strip's rhythm, which is judged on all of it, overrules the beats."""
    smooth, marks = ndimage.uniform_filter1d(odds, _SMOOTHED), np.zeros(len(odds), bool)
    is_likely = (odds > _LIKELY) & (smooth > _LIKELY / 1.3)
    for first, stop in true_runs(smooth > _POSSIBLE, 2):
        # An episode lasts while it is possible, from the first beat where it is likely to the last.
        likely = first + np.flatnonzero(is_likely[first:stop])
        if len(likely) < 0.3 * (stop - first):
            continue
        episode = slice(likely[0] if first else 0, likely[-1] + 1 if stop < len(odds) else stop)
        is_bout = strip_rhythm is None and odds[episode].mean() > _BEYOND_DOUBT
        marks[episode] = np.ptp(onsets[episode]) >= (_BOUT if is_bout else _FIBRILLATION)
    if strip_rhythm == "af" and not marks.any():
        possible = smooth > _POSSIBLE / 2
        return possible if possible.mean() > 0.3 else ~marks
    return marks & (strip_rhythm != "unreadable")


def in_short_bouts(odds: Float32Array, in_episode: BoolArray) -> BoolArray:
    """Near an episode, the beats where fibrillation is possible, but too brief for another."""
    is_near = ndimage.maximum_filter1d(in_episode, 2 * _NEAR + 1)
    return is_near & (ndimage.uniform_filter1d(odds, _SMOOTHED) > _POSSIBLE)


def in_atrial_runs(odds: Float32Array, atrial: Float64Array) -> BoolArray:
    """The S beats, and those where the network wavers between S and fibrillation, as in flutter."""
    return (atrial > 0.5) | (ndimage.uniform_filter1d(odds + atrial, _SMOOTHED) > _EITHER)


def with_adjoining(fibrillating: BoolArray, atrial: BoolArray) -> BoolArray:
    """An atrial run that breaks into fibrillation, or in which that ends, is of one episode."""
    marks = fibrillating.copy()
    for first, stop in true_runs(atrial, 3):
        near = slice(max(first - 3, 0), stop + 3)
        touched = near.start + np.flatnonzero(fibrillating[near])
        if len(touched):
            marks[min(first, touched[0]) : max(stop, touched[-1])] = True
    return marks
