"""Finding ventricular rhythms from two probabilities at each beat.

``p_beat`` comes from the beat classifier. It compares each beat with the dominant one, so it misses
a rhythm that fills the recording. ``p_rhythm`` comes from the rhythm network, which needs no
dominant beat, but which a burst of noise can mislead.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules.sustained import (
    Criteria,
    find_with_hysteresis,
    keep_long_runs,
    required_duration,
)

_MIN_RUN_BEATS = 3
_MIN_WIDE_DURATION = 8.0  # seconds from which a ventricular rhythm is also a "wide-rhythm"

# Runs that both models support
_SUPPORT = 0.3  # the probability from which one model supports the other
_JOINT_OFFSET = 1.0  # added to the sum of their logits

# Runs that the rhythm network finds alone
_NETWORK_ALONE = Criteria(threshold=0.8, min_beats=4, min_duration=6.0)
_MIN_REGULAR_SHARE = 0.7  # of the intervals, which must match the interval two beats earlier
_READABLE_QUALITY = 0.2

# Runs that the beat classifier finds alone need this ``p_rhythm`` at one beat or more.
_MIN_CONFIRMATION_IF_CLEAN = 0.03
_MIN_CONFIRMATION_IF_NOISY = 0.35
_CLEAN_QUALITY = 0.5
_MIN_COUPLET_PROBABILITY = 0.9  # in noise: that each of the two is a beat, and that it is V

_SAME_RATE = 0.1  # a difference of log RR intervals
_DOMINANT_CORRELATION = 0.8  # of a QRS with the template, from which it has the dominant shape
_CONDUCTED_CORRELATION = 0.94  # with a conducted QRS: above it, few beats of svdb are V
# The dominant shape is conducted if the rhythm network says so for this many beats, and this share.
_MIN_CONDUCTED_BEATS, _MIN_CONDUCTED_SHARE = 30, 0.05


class VentricularRhythms(NamedTuple):
    is_ventricular: BoolArray  # in a ventricular rhythm, however short
    is_wide: BoolArray  # in one that is long enough for a "wide-rhythm"
    is_unconfirmed: BoolArray  # V according to the classifier, but possibly noise


def find_ventricular_rhythms(
    p_beat: Float64Array,
    p_rhythm: Float32Array,
    quality: Float32Array,
    times: Float64Array,
    duration: float,
) -> VentricularRhythms:
    """``quality`` is that of the best lead, and ``duration`` that of the recording."""
    is_ventricular = _find_joint_runs(p_beat, p_rhythm)
    is_ventricular |= _find_network_runs(p_beat, p_rhythm, quality, times, duration)
    is_wide = keep_long_runs(is_ventricular, times, required_duration(_MIN_WIDE_DURATION, duration))

    is_unconfirmed = np.zeros(len(times), bool)
    for start, stop in true_runs((p_beat > 0.5) & ~is_ventricular, _MIN_RUN_BEATS):
        is_clean = quality[start:stop].mean() > _CLEAN_QUALITY
        needed = _MIN_CONFIRMATION_IF_CLEAN if is_clean else _MIN_CONFIRMATION_IF_NOISY
        is_unconfirmed[start:stop] = p_rhythm[start:stop].max() < needed
    return VentricularRhythms(is_ventricular, is_wide, is_unconfirmed)


def _find_joint_runs(p_beat: Float64Array, p_rhythm: Float32Array) -> BoolArray:
    """Mark the runs in which the two models together favour V at two beats or more."""
    logits = logit(p_beat.clip(1e-3, 1 - 1e-3)) + logit(p_rhythm.clip(1e-3, 0.95))
    is_joint = (expit(logits + _JOINT_OFFSET) > 0.5) & (p_rhythm > _SUPPORT)
    mask = np.zeros(len(p_beat), bool)
    for start, stop in true_runs(is_joint | (p_beat > 0.5), _MIN_RUN_BEATS):
        mask[start:stop] = is_joint[start:stop].sum() >= 2
    return mask


def _find_network_runs(
    p_beat: Float64Array,
    p_rhythm: Float32Array,
    quality: Float32Array,
    times: Float64Array,
    duration: float,
) -> BoolArray:
    """Mark the rhythm network's episodes that are regular and readable, or have some support."""
    in_episode = find_with_hysteresis(p_rhythm, times, _NETWORK_ALONE, duration)
    mask = np.zeros(len(times), bool)
    for start, stop in true_runs(in_episode, _NETWORK_ALONE.min_beats):
        log_rr = np.log(np.diff(times[start:stop]).clip(0.1))
        is_regular = np.mean(np.abs(log_rr[2:] - log_rr[:-2]) < _SAME_RATE) >= _MIN_REGULAR_SHARE
        is_supported = p_beat[start:stop].mean() > _SUPPORT
        if is_supported or (is_regular and np.median(quality[start:stop]) > _READABLE_QUALITY):
            mask[_trim_normal_ends(start, stop, p_beat)] = True
    return mask


def _trim_normal_ends(start: int, stop: int, p_beat: Float64Array) -> slice:
    """The rhythm network blurs the ends of a run by up to two beats. The classifier does not."""
    v_beats = start + np.flatnonzero(p_beat[start:stop] > 0.5)
    if len(v_beats) < (stop - start) / 2:
        return slice(start, stop)
    v_start, v_stop = v_beats[0], v_beats[-1] + 1
    is_start_blurred = start > 0 and v_start - start <= 2
    is_stop_blurred = stop < len(p_beat) and stop - v_stop <= 2
    return slice(v_start if is_start_blurred else start, v_stop if is_stop_blurred else stop)


def find_conducted_beats(
    p_rhythm: Float32Array, template_correlation: Float32Array, rr: Float64Array
) -> BoolArray:
    """Mark the beats with the dominant QRS, at rates at which it is clearly conducted elsewhere.

    The rhythm network wavers on very wide conducted beats, but equal QRS have the same origin.
    """
    is_dominant = template_correlation > _DOMINANT_CORRELATION
    log_rr = running_percentile(np.log(rr), 50, 5)
    conducted_log_rr = log_rr[is_dominant & (p_rhythm < _SUPPORT)]
    if len(conducted_log_rr) < max(_MIN_CONDUCTED_BEATS, _MIN_CONDUCTED_SHARE * is_dominant.sum()):
        return np.zeros(len(rr), bool)
    return is_dominant & (log_rr > np.quantile(conducted_log_rr, 0.1) - _SAME_RATE)


def find_false_ectopics(
    p_beat: Float64Array, template_correlation: Float32Array, previous_correlation: Float32Array
) -> BoolArray:
    """Mark possible V outside runs that have the dominant QRS, or a preceding conducted beat's."""
    follows_conducted = np.r_[False, p_beat[:-1] < 0.5]
    correlation = np.maximum(template_correlation, previous_correlation * follows_conducted)
    mask = (p_beat > _SUPPORT) & (correlation > _CONDUCTED_CORRELATION)
    for start, stop in true_runs(p_beat > 0.5, _MIN_RUN_BEATS):
        mask[start:stop] = False
    return mask


def find_doubtful_couplets(
    p_beat: Float64Array, confidence: Float64Array, quality: Float32Array
) -> BoolArray:
    """Mark the unsure beats of couplets in noise: an artefact beside a single V makes a pair."""
    in_couplet = np.zeros(len(p_beat), bool)
    for start, stop in true_runs(p_beat > 0.5, 2):
        in_couplet[start:stop] = stop - start == 2
    is_unsure = np.minimum(p_beat, confidence) < _MIN_COUPLET_PROBABILITY
    return in_couplet & is_unsure & (quality < _CLEAN_QUALITY)
