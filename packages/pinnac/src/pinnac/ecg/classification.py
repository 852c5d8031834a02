"""Running the beat classifier on several leads, one segment at a time to save memory."""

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
from pinnac.ecg.strip_rhythms import strip_logits, strip_spans
from pinnac.ecg.threads import thread_map
from pinnac.ecg.ventricular_runs import compare_qrs, correct_dominant_beats, find_conducted_runs
from pinnac.features import sequence_rows as row
from pinnac.features.segments import split_segments

NORMAL, ATRIAL, VENTRICULAR = "N", "S", "V"

_RUNS_PER_BATCH = 16  # larger batches do not fit in the processor's cache
# Leads with more than this share of the weight must agree that a run is conducted. Of two equally
# good leads, that is both.
_MIN_CONDUCTED_VOTE = 0.6


class BeatPredictions(NamedTuple):
    """The beat classifier's results. Arrays have shape (beats,) unless stated."""

    probabilities: Float64Array  # (beats, classes)
    af_logits: Float32Array
    has_qrs: BoolArray  # whether any lead recorded the QRS
    template_correlation: Float32Array  # of the QRS with the dominant beat's
    previous_correlation: Float32Array  # of the QRS with the previous beat's
    relative_width: Float32Array  # of the QRS, as a multiple of the dominant beat's
    strip_logits: Float32Array  # (strips, STRIP_CLASSES), for the spans of ``strip_spans``


def classify_beats(
    leads: Sequence[Lead], detection: Detection, networks: Networks
) -> BeatPredictions:
    """Classify all beats and strips, with a thread for each segment of the recording."""
    intervals, strips = rr_intervals(detection), strip_spans(leads[0].duration)
    segments = [slice(beats[0], beats[-1] + 1) for beats in split_segments(detection.onsets)]
    # A strip belongs to the segment that holds its middle beat.
    middle_beats = np.searchsorted(detection.onsets, strips).sum(axis=1) // 2
    segment_starts = [segment.start for segment in segments]
    strip_segments = np.searchsorted(segment_starts, middle_beats, "right") - 1

    def classify(index: int) -> BeatPredictions:
        beats, spans = segments[index], strips[strip_segments == index]
        return _classify_segment(leads, detection[beats], intervals[beats], spans, networks)

    predictions = thread_map(classify, range(len(segments)))
    return BeatPredictions(*map(np.concatenate, zip(*predictions, strict=True)))


def _classify_segment(
    leads: Sequence[Lead],
    detection: Detection,
    intervals: Float64Array,
    strips: Float64Array,
    networks: Networks,
) -> BeatPredictions:
    """The heads read the mean of the leads' embeddings, weighted by each lead's quality."""
    signs = (1, -1) if len(leads) == 1 else (1,)  # a single lead is also read inverted
    rows, embeddings, has_qrs = [], [], []  # for each lead
    for lead, peaks in zip(leads, detection.peaks, strict=True):
        lead_rows, lead_has_qrs = _encoder_rows(lead, peaks, intervals)
        rows.append(lead_rows)
        embeddings.append(encode(networks.encoder, lead_rows, signs))
        has_qrs.append(lead_has_qrs)

    quality = at_steps(detection.quality, detection.onsets) + np.float32(1e-6)
    weights = normalise_weights(quality * has_qrs)  # (leads, beats)
    mean_embedding = sum(
        weight[:, None] * embedding.mean(axis=0)
        for weight, embedding in zip(weights, embeddings, strict=True)
    )
    logits, af_logits = networks.beat_heads(mean_embedding)
    probabilities = softmax(logits.astype(float), axis=1)

    v_column = networks.head_classes.tolist().index(VENTRICULAR)
    votes = [find_conducted_runs(probabilities[:, v_column], lead_rows) for lead_rows in rows]
    is_conducted = (weights * votes).sum(axis=0) > _MIN_CONDUCTED_VOTE
    probabilities[is_conducted, v_column] = 0
    probabilities /= probabilities.sum(axis=1, keepdims=True)

    by_strip = [strip_logits(networks, leads, detection, rows, embeddings, span) for span in strips]
    qrs_measures = weights[:, None] * [compare_qrs(lead_rows) for lead_rows in rows]
    template_correlation, previous_correlation, relative_width = qrs_measures.sum(axis=0)
    return BeatPredictions(
        probabilities=probabilities,
        af_logits=af_logits,
        has_qrs=np.any(has_qrs, axis=0),
        template_correlation=template_correlation,
        previous_correlation=previous_correlation,
        relative_width=relative_width,
        strip_logits=np.reshape(by_strip, (-1, len(STRIP_CLASSES))).astype(np.float32),
    )


def _encoder_rows(
    lead: Lead, peaks: Float64Array, intervals: Float64Array
) -> tuple[Float32Array, BoolArray]:
    """Return the encoder's input (beats, columns), and whether each beat's QRS was recorded."""
    windows, has_qrs = windows_at(lead, peaks)
    rows = row.segment_rows(row.resample_beats(windows, lead.sfreq), intervals)
    rows[:, row.BEAT_INDEX] = np.arange(len(rows))
    correct_dominant_beats(rows)
    return rows, has_qrs


def encode(encoder: Graph, rows: Float32Array, signs: Sequence[int]) -> Float32Array:
    """The embeddings (signs, beats, features) of one segment. A sign of −1 inverts the lead."""
    runs, parts = list(row.overlapping_runs(rows)), []
    batch_size = _RUNS_PER_BATCH // len(signs)
    for start in range(0, len(runs), batch_size):
        batch = runs[start : start + batch_size]
        inputs = np.stack([row.pad_run(rows[indices]) for indices, _ in batch])
        (embeddings,) = encoder(inputs, np.array(signs, np.float32))
        parts += [embeddings[:, run, kept] for run, (_, kept) in enumerate(batch)]
    return np.concatenate(parts, axis=1)
