"""Finding episodes of atrial fibrillation (AF) from its probability at each beat."""

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules.atrial_runs import intervals_between
from pinnac.rhythm.rules.sustained import trim_episode

_MIN_DURATION = 30.0  # seconds: the clinical convention
_MIN_DURATION_IF_CERTAIN = 10.0

# Probabilities of AF
_POSSIBLE = 0.25
_LIKELY = 0.5
_LIKELY_SMOOTHED = _LIKELY / 1.3
_CERTAIN = 0.85  # as the mean over an episode
_AF_OR_ATRIAL = 0.6  # the smoothed sum with that of S, which atrial bigeminy stays under

_MIN_SHARE = 0.3  # of an episode's beats that must be likely, or of a strip's that are possible
_STEADY_CHANGE = 0.03  # between successive log intervals, as a running median

# In beats
_SMOOTHING = 15
_STEADY_WINDOW = 21
_NEAR_EPISODE = 150  # about two minutes
_MIN_ADJOINING_RUN = 3
_MAX_ADJOINING_DISTANCE = 3


def has_steady_intervals(rr: Float64Array, is_conducted: BoolArray) -> BoolArray:
    """For each beat, whether the intervals between conducted beats hardly change around it."""
    beats = intervals_between(is_conducted)
    if len(beats) <= _STEADY_WINDOW // 2:
        return np.zeros(len(rr), bool)
    changes = running_percentile(np.abs(np.diff(np.log(rr[beats]))), 50, _STEADY_WINDOW)
    return np.interp(np.arange(len(rr)), beats[1:], changes) < _STEADY_CHANGE


def find_episodes(p_af: Float32Array, onsets: Float64Array, strip_class: str | None) -> BoolArray:
    """Mark the beats in episodes of AF.

    ``strip_class`` is the class of a recording that is a single strip, and it overrules the beats.
    """
    smoothed, is_af = ndimage.uniform_filter1d(p_af, _SMOOTHING), np.zeros(len(p_af), bool)
    is_likely = (p_af > _LIKELY) & (smoothed > _LIKELY_SMOOTHED)
    for start, stop in true_runs(smoothed > _POSSIBLE, 2):
        likely = start + np.flatnonzero(is_likely[start:stop])
        if len(likely) < _MIN_SHARE * (stop - start):
            continue
        episode = trim_episode(start, stop, likely, len(p_af))
        is_certain = strip_class is None and p_af[episode].mean() > _CERTAIN
        min_duration = _MIN_DURATION_IF_CERTAIN if is_certain else _MIN_DURATION
        is_af[episode] = np.ptp(onsets[episode]) >= min_duration

    if strip_class == "unreadable":
        return np.zeros_like(is_af)
    if strip_class == "af" and not is_af.any():
        is_possible = smoothed > _POSSIBLE / 2
        return is_possible if is_possible.mean() > _MIN_SHARE else np.ones_like(is_af)
    return is_af


def find_short_bouts(p_af: Float32Array, in_episode: BoolArray) -> BoolArray:
    """Mark the beats near an episode where AF is possible, even if too briefly for another."""
    is_near = ndimage.maximum_filter1d(in_episode, 2 * _NEAR_EPISODE + 1)
    return is_near & (ndimage.uniform_filter1d(p_af, _SMOOTHING) > _POSSIBLE)


def find_atrial_runs(p_af: Float32Array, p_atrial: Float64Array) -> BoolArray:
    """Mark the S beats, and the beats where the networks waver between S and AF, as in flutter."""
    is_either = ndimage.uniform_filter1d(p_af + p_atrial, _SMOOTHING) > _AF_OR_ATRIAL
    return (p_atrial > 0.5) | is_either


def absorb_adjoining_runs(in_episode: BoolArray, in_run: BoolArray) -> BoolArray:
    """Extend the episodes over the runs that lead into them, or in which they end."""
    extended = in_episode.copy()
    for start, stop in true_runs(in_run, _MIN_ADJOINING_RUN):
        near = slice(max(start - _MAX_ADJOINING_DISTANCE, 0), stop + _MAX_ADJOINING_DISTANCE)
        touching = near.start + np.flatnonzero(in_episode[near])
        if len(touching):
            extended[min(start, touching[0]) : max(stop, touching[-1])] = True
    return extended
