"""Rules that turn the networks' outputs at each beat into rhythms, and revise the beats' labels.

Arrays have one value for each beat, unless stated. ``rr`` is the interval before it, in seconds.
"""

from dataclasses import dataclass

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.classification import ATRIAL, NORMAL, VENTRICULAR
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules.atrial_rhythms import TACHYCARDIA_RR, find_atrial_rhythms
from pinnac.rhythm.rules.atrial_runs import (
    fill_atrial_runs,
    find_non_premature_runs,
    find_paroxysms,
)
from pinnac.rhythm.rules.evidence import CRITERIA, Evidence
from pinnac.rhythm.rules.ventricular_rhythms import (
    VentricularRhythms,
    find_conducted_beats,
    find_doubtful_couplets,
    find_false_ectopics,
    find_ventricular_rhythms,
)

UNCLASSIFIED = "Q"  # paced, or declined
RHYTHM_KINDS = ("wide-rhythm", "av-block", "af", "flutter", "svt", "paced")  # that the rules find

_PREMATURE_RATIO = 0.85  # of an interval to the 75th percentile of the nine around it
_NARROW_RATIO = 0.8  # of a QRS's width to the dominant beat's
_NOISY_QUALITY = 0.15
_MIN_PROBABILITY_IN_NOISE = 0.9  # of an ectopic beat, where the quality is below that


@dataclass(frozen=True, eq=False)
class Rhythms:
    """The result of the rules."""

    beat_masks: dict[str, BoolArray]  # for each of the RHYTHM_KINDS, the beats in its episodes
    sinus_probability: Float32Array
    strip_classes: list[str]  # one for a short recording, or one for each 30 s strip
    probabilities: Float64Array  # (beats, classes), after relabelling
    is_ventricular: BoolArray  # in a ventricular rhythm, however short
    is_doubtful: BoolArray  # an ectopic beat that may be noise


def apply_rules(evidence: Evidence, has_spike: BoolArray) -> Rhythms:
    """Find the rhythms, from the ventricular to the atrial ones, and relabel beats on the way.

    ``has_spike`` marks the beats that follow a pacemaker's spike.
    """
    is_ventricular, is_wide, is_unconfirmed = _ventricular_rhythms(evidence)
    # Among paced beats, the patient's conducted beats look ectopic, but they are narrower.
    is_narrow = evidence.predictions.relative_width < _NARROW_RATIO
    is_paced = evidence.in_episodes("paced", np.maximum(evidence.discounted("paced"), has_spike))
    is_paced &= ~is_ventricular | has_spike | is_narrow
    is_ventricular, is_wide = is_ventricular & ~is_paced, is_wide & ~is_paced
    evidence.relabel(is_ventricular, VENTRICULAR)
    _relabel_false_ectopics(evidence, ~is_ventricular)
    is_v = evidence.is_predicted(VENTRICULAR)

    atrial = find_atrial_rhythms(evidence, is_ventricular)
    is_blocked = evidence.in_episodes("av-block", evidence.rhythm["av-block"])
    is_blocked &= ~(atrial.is_af | atrial.is_flutter | is_paced)
    # In an irregular rhythm no beat is due at a certain time, so none is premature.
    evidence.relabel(atrial.is_irregular, NORMAL, source=ATRIAL)
    is_conducted = ~(atrial.is_irregular | is_paced | is_blocked | is_v)
    in_atrial_run = _relabel_atrial_runs(evidence, atrial.is_svt & ~is_v, is_conducted)
    is_svt = atrial.is_svt | _find_svt_runs(evidence, in_atrial_run)

    is_ectopic = is_v & ~is_unconfirmed & ~is_narrow
    evidence.relabel(is_paced & ~is_ectopic, UNCLASSIFIED)
    is_unsure = evidence.probabilities.max(axis=1) < _MIN_PROBABILITY_IN_NOISE
    may_be_noise = ~evidence.is_predicted(NORMAL) & is_unsure & (evidence.quality < _NOISY_QUALITY)
    masks = is_wide, is_blocked, atrial.is_af, atrial.is_flutter, is_svt, is_paced
    return Rhythms(
        beat_masks=dict(zip(RHYTHM_KINDS, masks, strict=True)),
        sinus_probability=evidence.rhythm["sinus"],
        strip_classes=atrial.strip_classes,
        probabilities=evidence.probabilities,
        is_ventricular=is_ventricular,
        is_doubtful=is_unconfirmed | may_be_noise,
    )


def _ventricular_rhythms(evidence: Evidence) -> VentricularRhythms:
    p_beat, p_rhythm = evidence.probability(VENTRICULAR), evidence.rhythm["ventricular"]
    correlation = evidence.predictions.template_correlation
    is_conducted = find_conducted_beats(p_rhythm, correlation, evidence.rr) & (p_beat < 0.5)
    rhythms = find_ventricular_rhythms(
        p_beat, p_rhythm * ~is_conducted, evidence.quality, evidence.times, evidence.duration
    )
    in_couplet = find_doubtful_couplets(p_beat, evidence.detection.confidence, evidence.quality)
    is_unconfirmed = rhythms.is_unconfirmed | (in_couplet & ~rhythms.is_ventricular)
    return rhythms._replace(is_unconfirmed=is_unconfirmed)


def _relabel_false_ectopics(evidence: Evidence, is_eligible: BoolArray) -> None:
    """A V that has the QRS of a conducted beat becomes S if it is premature, and otherwise N."""
    is_false = is_eligible & find_false_ectopics(
        evidence.probability(VENTRICULAR),
        evidence.predictions.template_correlation,
        evidence.predictions.previous_correlation,
    )
    is_premature = evidence.rr < _PREMATURE_RATIO * running_percentile(evidence.rr, 75, 9)
    evidence.relabel(is_false & is_premature, ATRIAL, source=VENTRICULAR)
    evidence.relabel(is_false & ~is_premature, NORMAL, source=VENTRICULAR)


def _relabel_atrial_runs(
    evidence: Evidence, is_svt: BoolArray, is_conducted: BoolArray
) -> BoolArray:
    """Complete the runs of S, and relabel as N those that are not premature. Return the S beats."""
    p_atrial, is_normal = evidence.probability(ATRIAL), evidence.is_predicted(NORMAL)
    is_s = is_svt | fill_atrial_runs(p_atrial > 0.5, is_normal, evidence.rr)
    is_s |= find_paroxysms(np.maximum(p_atrial, evidence.rhythm["svt"]), is_conducted, evidence.rr)
    evidence.relabel(is_s & (p_atrial <= 0.5), ATRIAL, source=NORMAL)
    is_on_time = find_non_premature_runs(is_s, is_normal & ~is_s, evidence.rr) & ~is_svt
    evidence.relabel(is_on_time, NORMAL, source=ATRIAL)
    return is_s & ~is_on_time


def _find_svt_runs(evidence: Evidence, is_s: BoolArray) -> BoolArray:
    """Mark the runs of S that are long and fast enough to be SVT."""
    criteria, is_svt = CRITERIA["svt"], np.zeros(len(is_s), bool)
    for start, stop in true_runs(is_s, criteria.min_beats):
        is_long = np.ptp(evidence.times[start:stop]) >= criteria.min_duration
        is_svt[start:stop] = is_long and np.median(evidence.rr[start:stop]) < TACHYCARDIA_RR
    return is_svt
