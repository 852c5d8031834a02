"""What the networks make of a lead's beats, stretch by stretch, so that memory stays small."""

from typing import NamedTuple

import numpy as np

from physioprior.signals.arrays import Doubles, Floats, Marks
from pinnac.ecg.cutting import intervals_of, windows_at
from pinnac.ecg.detection import Detection
from pinnac.ecg.ectopic_runs import clear_conducted_runs, join_atrial_runs, mend_usual_beats
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import Networks
from pinnac.ecg.strip_rhythms import strip_rhythm, strips_of
from pinnac.ecg.threads import side_by_side
from pinnac.tuned.sequence.rows import PLACE, describe, on_the_grid
from pinnac.tuned.stretches import in_stretches

NORMAL, ATRIAL, VENTRICULAR = "N", "S", "V"


class Reading(NamedTuple):
    probabilities: Doubles  # (beats, classes)
    odds: Floats  # of fibrillation
    whole: Marks  # whether enough of the beat was recorded
    rhythms: list[str]  # of the strips


def read_beats(lead: Lead, found: Detection, networks: Networks) -> Reading:
    normal, atrial, ventricular = map(networks.known.tolist().index, (NORMAL, ATRIAL, VENTRICULAR))
    intervals, strips = intervals_of(found), strips_of(lead.seconds)
    stretches = [slice(own[0], own[-1] + 1) for own in in_stretches(found.onsets)]
    # A strip goes with the stretch that holds its middle beat.
    middles = np.searchsorted(found.onsets, strips).sum(axis=1) // 2
    homes = np.searchsorted([own.start for own in stretches], middles, "right") - 1

    def in_stretch(number: int) -> Reading:
        own = found[stretches[number]]
        windows, whole = windows_at(lead, own.onsets)
        rows = describe(on_the_grid(windows, lead.sfreq), intervals[stretches[number]])
        rows[:, PLACE] = np.arange(len(rows))
        mend_usual_beats(rows)
        h = networks.encoder(rows)
        spans = strips[homes == number]
        rhythms = [strip_rhythm(networks.rhythm, lead, own, rows, h, span) for span in spans]
        probabilities = networks.classifier(h)
        clear_conducted_runs(probabilities, rows, ventricular)
        join_atrial_runs(probabilities, rows, normal, atrial)
        return Reading(probabilities, networks.rhythm.fibrillation(h), whole, rhythms)

    *arrays, rhythms = zip(*side_by_side(in_stretch, range(len(stretches))), strict=True)
    probabilities, odds, whole = map(np.concatenate, arrays)
    return Reading(probabilities, odds, whole, [name for own in rhythms for name in own])
