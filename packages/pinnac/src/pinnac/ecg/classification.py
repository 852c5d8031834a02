"""The beat classifier on several leads, stretch by stretch, so that memory stays small."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.beat_windows import rr_intervals, windows_at
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.fusion import at_steps, normalise_weights
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import Graph, Networks
from pinnac.ecg.networks.constants import STRIP_CLASSES
from pinnac.ecg.strip_rhythms import strip_logits, strips_of
from pinnac.ecg.threads import thread_map
from pinnac.ecg.ventricular_runs import compare_qrs, conducted_runs, correct_dominant_beats
from pinnac.features import sequence_rows as row
from pinnac.features.segments import split_segments

NORMAL, ATRIAL, VENTRICULAR = "N", "S", "V"

_RUNS_AT_ONCE = 16  # more leave the processor's cache
_MOST_LEADS = 0.6  # of their weight: of two equal leads, both


class BeatPredictions(NamedTuple):
    probabilities: Float64Array  # (beats, classes)
    af_logits: Float32Array  # (beats,)
    is_recorded: BoolArray  # whether any lead has the beat's QRS
    likeness: Float32Array  # the correlation of the beat's QRS with the usual one
    likeness_to_last: Float32Array  # and with that of the beat before
    relative_width: Float32Array  # of the QRS, against the usual one's
    strips: Float32Array  # (strips, STRIP_CLASSES): logits for the spans of ``strips_of``


def classify_beats(leads: Sequence[Lead], found: Detection, networks: Networks) -> BeatPredictions:
    """The heads read the mean of the leads' features, weighted by each lead's quality."""
    ventricular = networks.known.tolist().index(VENTRICULAR)
    intervals, strips = rr_intervals(found), strips_of(leads[0].seconds)
    stretches = [slice(beats[0], beats[-1] + 1) for beats in split_segments(found.onsets)]
    # A strip goes with the stretch that holds its middle beat.
    middles = np.searchsorted(found.onsets, strips).sum(axis=1) // 2
    homes = np.searchsorted([stretch.start for stretch in stretches], middles, "right") - 1

    def in_stretch(number: int) -> BeatPredictions:
        part, views, rows, recorded = found[stretches[number]], [], [], []
        for lead, peaks in zip(leads, part.peaks, strict=True):
            lead_rows, is_recorded = beat_rows(lead, peaks, intervals[stretches[number]])
            # A lead alone is also read upside down, for a second opinion.
            signs = (1, -1) if len(leads) == 1 else (1,)
            views.append(encode(networks.encoder, lead_rows, signs))
            rows.append(lead_rows)
            recorded.append(is_recorded)
        weights = normalise_weights(
            (at_steps(part.quality, part.onsets) + np.float32(1e-6)) * recorded
        )
        h = sum(
            weight[:, None] * view.mean(axis=0) for weight, view in zip(weights, views, strict=True)
        )
        logits, af_logits = networks.beat_heads(h)
        probabilities = softmax(logits.astype(float), axis=1)
        votes = [conducted_runs(probabilities[:, ventricular], lead_rows) for lead_rows in rows]
        is_conducted = (weights * votes).sum(axis=0) > _MOST_LEADS
        probabilities[is_conducted, ventricular] = 0
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        spans = strips[homes == number]
        judged = [strip_logits(networks, leads, part, rows, views, span) for span in spans]
        strip_classes = np.reshape(judged, (-1, len(STRIP_CLASSES))).astype(np.float32)
        shapes = (weights[:, None] * [compare_qrs(lead_rows) for lead_rows in rows]).sum(axis=0)
        likeness, to_last, width = shapes
        return BeatPredictions(
            probabilities,
            af_logits,
            np.any(recorded, axis=0),
            likeness,
            to_last,
            width,
            strip_classes,
        )

    parts = thread_map(in_stretch, range(len(stretches)))
    return BeatPredictions(*map(np.concatenate, zip(*parts, strict=True)))


def beat_rows(
    lead: Lead, peaks: Float64Array, intervals: Float64Array
) -> tuple[Float32Array, BoolArray]:
    """The encoder's input (beats, COLUMNS), and whether each beat's QRS was recorded."""
    windows, is_recorded = windows_at(lead, peaks)
    rows = row.describe(row.resample_beats(windows, lead.sfreq), intervals)
    rows[:, row.PLACE] = np.arange(len(rows))
    correct_dominant_beats(rows)
    return rows, is_recorded


def encode(encoder: Graph, rows: Float32Array, signs: Sequence[int]) -> Float32Array:
    """h (signs, beats, features) of one stretch. With a sign of −1, the lead is upside down."""
    pieces, parts = list(row.overlapping_runs(rows)), []
    at_once = _RUNS_AT_ONCE // len(signs)
    for first in range(0, len(pieces), at_once):
        batch = pieces[first : first + at_once]
        runs = np.stack([row.padded(rows[read]) for read, _ in batch])
        (h,) = encoder(runs, np.array(signs, np.float32))
        parts += [h[:, number, counted] for number, (_, counted) in enumerate(batch)]
    return np.concatenate(parts, axis=1)
