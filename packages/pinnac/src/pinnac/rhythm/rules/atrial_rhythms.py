"""Finding atrial fibrillation (AF), flutter and supraventricular tachycardia (SVT)."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from physioprior.signals.arrays import BoolArray, Float32Array
from pinnac.ecg.classification import ATRIAL, VENTRICULAR
from pinnac.ecg.lead import true_runs
from pinnac.ecg.networks.constants import STRIP_CLASSES
from pinnac.ecg.strip_rhythms import MAX_SINGLE_STRIP, strip_spans
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules import fibrillation
from pinnac.rhythm.rules.atrial_runs import drop_sinus_tachycardias
from pinnac.rhythm.rules.evidence import CRITERIA, Evidence
from pinnac.rhythm.rules.sustained import keep_long_runs, required_duration

TACHYCARDIA_RR = 0.6  # seconds: 100 bpm

_RAPID_RR = 0.45  # seconds, as the median of 9 intervals: 133 bpm
_REGULAR_CHANGE = 0.06  # between successive log intervals, as the median of 21 changes

_NETWORK_WEIGHT = 0.5  # of the rhythm network in the logit of AF; the beat classifier has the rest
_STEADY_PENALTY = 3.0  # on that logit: noise can mimic the waves of AF, but not its intervals
# The rhythm network's mean logit of AF is added to a strip's, with this gain and offset.
_STRIP_AF_GAIN, _STRIP_AF_OFFSET = 0.9, 0.7

_MIN_AF_REMAINDER = CRITERIA["flutter"].min_duration  # seconds, beside another rhythm
_MIN_INTERRUPTING_RUN = 3.0  # seconds from which a ventricular run interrupts AF


class AtrialRhythms(NamedTuple):
    is_af: BoolArray
    is_flutter: BoolArray
    is_svt: BoolArray
    is_irregular: BoolArray  # in AF or flutter, however short
    strip_classes: list[str]  # one for a short recording, or one for each 30 s strip


def find_atrial_rhythms(evidence: Evidence, is_ventricular: BoolArray) -> AtrialRhythms:
    """AF and flutter are first detected together, and then separated."""
    p_network = evidence.rhythm["af"] + evidence.rhythm["flutter"]
    network_logits = logit(p_network.clip(1e-3, 1 - 1e-3))
    p_af = _af_probability(evidence, network_logits)
    strip_classes = _strip_classes(evidence, network_logits)
    strip_class = strip_classes[0] if evidence.duration <= MAX_SINGLE_STRIP else None
    is_af = fibrillation.find_episodes(p_af, evidence.detection.onsets, strip_class)
    in_atrial_run = fibrillation.find_atrial_runs(p_af, evidence.probability(ATRIAL))
    is_af = fibrillation.absorb_adjoining_runs(is_af, in_atrial_run)

    is_flutter = evidence.in_episodes("flutter", evidence.discounted("flutter"))
    is_flutter = drop_sinus_tachycardias(is_flutter, evidence.rr) & ~is_ventricular
    is_svt = evidence.in_episodes("svt", _svt_probability(evidence))
    is_svt = drop_sinus_tachycardias(is_svt, evidence.rr)

    # A regular tachycardia that adjoins flutter or lasting AF is flutter with 2:1 conduction.
    is_lasting_af = keep_long_runs(is_af & ~is_svt, evidence.times, _MIN_AF_REMAINDER)
    is_adjoining = fibrillation.absorb_adjoining_runs(is_flutter | is_lasting_af, is_svt)
    is_flutter |= is_svt & is_adjoining & ~is_ventricular
    is_svt &= ~is_ventricular & ~is_flutter

    in_long_v_run = keep_long_runs(is_ventricular, evidence.times, _MIN_INTERRUPTING_RUN)
    is_af = _remove_other_rhythms(is_af, is_flutter | is_svt | in_long_v_run, evidence)
    in_episode = is_af | is_flutter
    is_irregular = in_episode | fibrillation.find_short_bouts(p_af, in_episode)
    return AtrialRhythms(is_af, is_flutter, is_svt, is_irregular, strip_classes)


def _af_probability(evidence: Evidence, network_logits: Float32Array) -> Float32Array:
    """Combine the rhythm network, the beat classifier and the regularity of the intervals."""
    classifier_logits = evidence.predictions.af_logits
    logits = _NETWORK_WEIGHT * network_logits + (1 - _NETWORK_WEIGHT) * classifier_logits
    is_steady = fibrillation.has_steady_intervals(evidence.rr, ~evidence.is_predicted(VENTRICULAR))
    return expit(logits - _STEADY_PENALTY * is_steady)


def _svt_probability(evidence: Evidence) -> Float32Array:
    """A rapid, regular rhythm counts as SVT even if the network prefers AF or flutter."""
    rr, rhythm = evidence.rr, evidence.rhythm
    changes = np.abs(np.diff(np.log(rr), prepend=np.log(rr[0])))
    is_regular = running_percentile(changes, 50, 21) < _REGULAR_CHANGE
    is_rapid = running_percentile(rr, 50, 9) < _RAPID_RR
    from_others = (rhythm["af"] + rhythm["flutter"]) * (is_regular & is_rapid)
    return (rhythm["svt"] + from_others).clip(0, 1) * (rr < TACHYCARDIA_RR)


def _remove_other_rhythms(is_af: BoolArray, is_other: BoolArray, evidence: Evidence) -> BoolArray:
    """Cut other rhythms out of the AF episodes, and drop the short pieces that this leaves."""
    min_duration = required_duration(_MIN_AF_REMAINDER, evidence.duration)
    is_kept = keep_long_runs(is_af & ~is_other, evidence.times, min_duration)
    for start, stop in true_runs(is_af, 1):
        if not is_other[start:stop].any():
            is_kept[start:stop] = True
    return is_kept


def _strip_classes(evidence: Evidence, network_logits: Float32Array) -> list[str]:
    """Each strip's class, with the rhythm network's evidence of AF added to its logits."""
    start, stop = np.searchsorted(evidence.detection.onsets, strip_spans(evidence.duration)).T
    cumulative = np.r_[0, network_logits.cumsum(dtype=float)]
    mean_logits = (cumulative[stop] - cumulative[start]) / (stop - start).clip(1)
    af_evidence = _STRIP_AF_GAIN * mean_logits + _STRIP_AF_OFFSET
    is_af_column = np.array(STRIP_CLASSES) == "af"
    logits = evidence.predictions.strip_logits + np.outer(af_evidence, is_af_column)
    return [STRIP_CLASSES[column] for column in logits.argmax(axis=1)]
