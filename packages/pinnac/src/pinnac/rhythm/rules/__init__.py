"""From what the networks say of each beat to the rhythms, and to the labels that those imply."""

from dataclasses import dataclass

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.classification import ATRIAL, NORMAL, VENTRICULAR
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.rules.atrial_rhythms import FAST, atrial_rhythms
from pinnac.rhythm.rules.atrial_runs import (
    paroxysms,
    runs_at_the_usual_pace,
    with_early_beats_between,
)
from pinnac.rhythm.rules.evidence import EPISODES, Evidence
from pinnac.rhythm.rules.ventricular_rhythms import (
    in_doubtful_couplets,
    like_conducted_beats,
    ventricular_rhythms,
    with_a_conducted_qrs,
)

UNCLASSIFIED = "Q"  # paced, or declined
KINDS = ("wide-rhythm", "av-block", "af", "flutter", "svt", "paced")

_EARLY = 0.85  # of the longer intervals nearby
_NARROWER = 0.8  # of the usual QRS
_NOISY, _SURE = 0.15, 0.9  # below this quality, an ectopic beat needs this probability


@dataclass(frozen=True, eq=False)
class Rhythms:
    beats: dict[str, BoolArray]  # episode kind → the beats in such episodes
    sinus: Float32Array  # each beat's probability that a sinus rhythm goes on
    strip_classes: list[str]  # of each half minute, or of a strip as a whole
    probabilities: Float64Array  # (beats, classes), as the rhythms leave them
    is_ventricular: BoolArray  # the beats of ventricular rhythms, however short
    is_doubtful: BoolArray  # an ectopic beat that noise may have made


def name_rhythms(beats: Evidence, has_spike: BoolArray) -> Rhythms:
    """``has_spike`` marks the beats that follow a pacemaker's spike."""
    is_ventricular, is_wide, unconfirmed = _ventricular(beats)
    # Beside paced beats, the patient's conducted ones are the odd ones, but they are narrower.
    is_narrower = beats.predicted.relative_width < _NARROWER
    is_paced = beats.sustained("paced", np.maximum(beats.cautious("paced"), has_spike))
    is_paced &= ~is_ventricular | has_spike | is_narrower
    is_ventricular, is_wide = is_ventricular & ~is_paced, is_wide & ~is_paced
    beats.relabel(is_ventricular, VENTRICULAR)
    _relabel_conducted_beats(beats, ~is_ventricular)
    is_v = beats.is_likeliest(VENTRICULAR)

    atrial = atrial_rhythms(beats, is_ventricular)
    is_blocked = beats.sustained("av-block", beats.rhythm["av-block"])
    is_blocked &= ~(atrial.is_af | atrial.is_flutter | is_paced)
    beats.relabel(atrial.is_irregular, NORMAL, source=ATRIAL)  # where no beat is due, none is early
    is_conducted = ~(atrial.is_irregular | is_paced | is_blocked | is_v)
    is_svt = atrial.is_svt | _relabel_atrial_runs(beats, atrial.is_svt & ~is_v, is_conducted)

    is_ectopic = is_v & ~unconfirmed & ~is_narrower
    beats.relabel(is_paced & ~is_ectopic, UNCLASSIFIED)
    is_unsure = ~beats.is_likeliest(NORMAL) & (beats.probabilities.max(axis=1) < _SURE)
    is_doubtful = unconfirmed | (is_unsure & (beats.quality < _NOISY))
    marks = is_wide, is_blocked, atrial.is_af, atrial.is_flutter, is_svt, is_paced
    return Rhythms(
        dict(zip(KINDS, marks, strict=True)),
        beats.rhythm["sinus"],
        atrial.strip_classes,
        beats.probabilities,
        is_ventricular,
        is_doubtful,
    )


def _ventricular(beats: Evidence) -> tuple[BoolArray, BoolArray, BoolArray]:
    """The beats of ventricular rhythms; of the long ones; and the V that are doubted."""
    relative, absolute = beats.probability(VENTRICULAR), beats.rhythm["ventricular"]
    is_conducted = like_conducted_beats(absolute, beats.predicted.likeness, beats.before)
    absolute = absolute * ~(is_conducted & (relative < 0.5))
    is_ventricular, is_wide, unconfirmed = ventricular_rhythms(
        relative, absolute, beats.quality, beats.times, beats.seconds
    )
    in_couplets = in_doubtful_couplets(relative, beats.found.certainty, beats.quality)
    return is_ventricular, is_wide, unconfirmed | (in_couplets & ~is_ventricular)


def _relabel_conducted_beats(beats: Evidence, among: BoolArray) -> None:
    """A V whose QRS is a conducted one is S if it came early, and otherwise N."""
    likeness, likeness_to_last = beats.predicted.likeness, beats.predicted.likeness_to_last
    marks = among & with_a_conducted_qrs(beats.probability(VENTRICULAR), likeness, likeness_to_last)
    is_early = beats.before < _EARLY * running_percentile(beats.before, 75, 9)
    beats.relabel(marks & is_early, ATRIAL, source=VENTRICULAR)
    beats.relabel(marks & ~is_early, NORMAL, source=VENTRICULAR)


def _relabel_atrial_runs(beats: Evidence, is_svt: BoolArray, is_conducted: BoolArray) -> BoolArray:
    """Completes the runs of S, and drops those that are not early. Returns the long, fast ones."""
    atrial, is_normal, before = beats.probability(ATRIAL), beats.is_likeliest(NORMAL), beats.before
    is_s = is_svt | with_early_beats_between(atrial > 0.5, is_normal, before)
    is_s |= paroxysms(np.maximum(atrial, beats.rhythm["svt"]), is_conducted, before)
    beats.relabel(is_s & (atrial <= 0.5), ATRIAL, source=NORMAL)
    is_late = runs_at_the_usual_pace(is_s, is_normal & ~is_s, before) & ~is_svt
    beats.relabel(is_late, NORMAL, source=ATRIAL)

    marks, (_, fewest, shortest) = np.zeros(len(before), bool), EPISODES["svt"]
    for first, stop in true_runs(is_s & ~is_late, fewest):
        is_long = np.ptp(beats.times[first:stop]) >= shortest
        marks[first:stop] = is_long and np.median(before[first:stop]) < FAST
    return marks
