"""Telling atrial fibrillation, flutter and supraventricular tachycardia apart."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from physioprior.signals.arrays import BoolArray, Float32Array
from pinnac.ecg.classification import ATRIAL, VENTRICULAR
from pinnac.ecg.lead import true_runs
from pinnac.ecg.networks.constants import STRIP_CLASSES
from pinnac.ecg.strip_rhythms import STRIP, strips_of
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules import fibrillation
from pinnac.rhythm.rules.atrial_runs import without_sinus_tachycardias
from pinnac.rhythm.rules.evidence import EPISODES, Evidence
from pinnac.rhythm.rules.sustained import required_duration, runs_lasting

FAST = 0.6  # seconds between beats: 100 bpm

_RAPID, _REGULAR = 0.45, 0.06  # seconds between beats; the median change of their logarithm
_NETWORK_SHARE = 0.5  # of the logit of fibrillation; the rest is the beat classifier's
_STEADY_PENALTY = 3.0  # off that logit: noise can mimic its waves, but not its intervals
_STRIP_AF = 0.9, 0.7  # the gain and the offset of the network's logit in a strip's logit of AF
_LASTING = EPISODES["flutter"][2]  # seconds of fibrillation that are more than a remnant
_LONG_RUN = 3.0  # seconds from which a ventricular run interrupts fibrillation


class AtrialRhythms(NamedTuple):
    is_af: BoolArray
    is_flutter: BoolArray
    is_svt: BoolArray
    is_irregular: BoolArray  # in fibrillation or flutter, however short
    strip_classes: list[str]  # of each half minute, or of a strip as a whole


def atrial_rhythms(beats: Evidence, is_ventricular: BoolArray) -> AtrialRhythms:
    """Fibrillation and flutter are found together, and then told apart."""
    network_logits = logit((beats.rhythm["af"] + beats.rhythm["flutter"]).clip(1e-3, 1 - 1e-3))
    logits = _NETWORK_SHARE * network_logits + (1 - _NETWORK_SHARE) * beats.predicted.af_logits
    is_steady = fibrillation.has_steady_intervals(beats.before, ~beats.is_likeliest(VENTRICULAR))
    odds = expit(logits - _STEADY_PENALTY * is_steady)
    strip_classes = _strip_classes(beats, network_logits)
    strip_class = strip_classes[0] if beats.seconds <= STRIP else None
    is_af = fibrillation.in_episodes(odds, beats.found.onsets, strip_class)
    in_runs = fibrillation.in_atrial_runs(odds, beats.probability(ATRIAL))
    is_af = fibrillation.with_adjoining(is_af, in_runs)

    is_flutter = beats.sustained("flutter", beats.cautious("flutter"))
    is_flutter = without_sinus_tachycardias(is_flutter, beats.before) & ~is_ventricular
    is_svt = beats.sustained("svt", _svt_probability(beats))
    is_svt = without_sinus_tachycardias(is_svt, beats.before)
    # A regular tachycardia that adjoins flutter or lasting fibrillation is flutter, conducted 2:1.
    is_either = is_flutter | runs_lasting(is_af & ~is_svt, beats.times, _LASTING)
    is_flutter |= is_svt & fibrillation.with_adjoining(is_either, is_svt) & ~is_ventricular
    is_svt &= ~is_ventricular & ~is_flutter

    is_other = is_flutter | is_svt | runs_lasting(is_ventricular, beats.times, _LONG_RUN)
    is_af = _without_remnants(is_af, is_other, beats)
    is_irregular = is_af | is_flutter | fibrillation.in_short_bouts(odds, is_af | is_flutter)
    return AtrialRhythms(is_af, is_flutter, is_svt, is_irregular, strip_classes)


def _svt_probability(beats: Evidence) -> Float32Array:
    """A rapid, regular rhythm is no fibrillation, whichever atrial rhythm the network leans to."""
    before, rhythm = beats.before, beats.rhythm
    changes = np.abs(np.diff(np.log(before), prepend=np.log(before[0])))
    is_regular = running_percentile(changes, 50, 21) < _REGULAR
    is_rapid = running_percentile(before, 50, 9) < _RAPID
    others = (rhythm["af"] + rhythm["flutter"]) * (is_regular & is_rapid)
    return (rhythm["svt"] + others).clip(0, 1) * (before < FAST)


def _without_remnants(marks: BoolArray, others: BoolArray, beats: Evidence) -> BoolArray:
    """What the ``others`` leave of the episodes in ``marks``, if it is long enough."""
    kept = runs_lasting(marks & ~others, beats.times, required_duration(_LASTING, beats.seconds))
    for first, stop in true_runs(marks, 1):
        if not others[first:stop].any():
            kept[first:stop] = True
    return kept


def _strip_classes(beats: Evidence, af_logits: Float32Array) -> list[str]:
    sums = np.r_[0, af_logits.cumsum(dtype=float)]
    first, stop = np.searchsorted(beats.found.onsets, strips_of(beats.seconds)).T
    means = (sums[stop] - sums[first]) / (stop - first).clip(1)
    gain, offset = _STRIP_AF
    for_af = np.outer(gain * means + offset, np.array(STRIP_CLASSES) == "af")
    return [STRIP_CLASSES[column] for column in (beats.predicted.strips + for_af).argmax(axis=1)]
