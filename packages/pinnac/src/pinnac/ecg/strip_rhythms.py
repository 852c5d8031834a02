"""Classifying the rhythm of a short recording, or of 30 s strips throughout a longer one."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.fusion import at_steps, rank_leads
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import Networks
from pinnac.ecg.networks.constants import N_SUMMARY_FEATURES, STRIP_CLASSES
from pinnac.ecg.spans import spans_between
from pinnac.ecg.strip_features import strip_features

MAX_SINGLE_STRIP = 65.0  # seconds: a recording up to this length is classified as one strip

_STRIP_DURATION = 30.0  # seconds, in a longer recording
_MAX_STRIPS = 120
_TREES_WEIGHT = 0.6  # in a strip's logits; the strip head has the rest
_MAX_LEADS = 3  # that classify a single strip; each strip of a longer recording uses its best lead
_UNREADABLE_LOGITS = np.array([10 * (name == "unreadable") for name in STRIP_CLASSES], np.float32)


def strip_spans(duration: float) -> Float64Array:
    """The spans of the strips that are classified, spread evenly over the recording."""
    n_strips = 1 if duration <= MAX_SINGLE_STRIP else round(duration / _STRIP_DURATION)
    edges = np.linspace(0, duration, n_strips + 1)
    return spans_between(edges)[:: len(edges) // _MAX_STRIPS + 1]


def strip_logits(
    networks: Networks,
    leads: Sequence[Lead],
    detection: Detection,
    rows: Sequence[Float32Array],
    embeddings: Sequence[Float32Array],
    span: Float64Array,
) -> Float32Array:
    """The logits (STRIP_CLASSES,) of the strip in ``span``.

    For each lead, ``rows`` are the encoder's input for the beats of ``detection``, and
    ``embeddings`` its output (signs, beats, features).
    """
    beats = slice(*np.searchsorted(detection.onsets, span))
    if beats.stop - beats.start < MIN_BEATS:
        return _UNREADABLE_LOGITS
    quality = at_steps(detection.quality, detection.onsets[beats]).mean(axis=1) + 1e-6
    # The networks learned the classes from leads like I and II, which come first.
    n_leads = _MAX_LEADS if leads[0].duration <= MAX_SINGLE_STRIP else 1
    best_leads = rank_leads(quality)[:n_leads]
    logits = []
    for index in best_leads:
        features = strip_features(leads[index], detection, rows[index], span[0], span[1], index)
        embedding = np.ascontiguousarray(embeddings[index][:, beats])
        mask = np.ones(embedding.shape[:2], np.float32)
        summary = np.tile(features[:N_SUMMARY_FEATURES], (len(embedding), 1))
        head_logits = networks.strip_head(embedding, mask, summary)[0].mean(axis=0)
        logits.append((1 - _TREES_WEIGHT) * head_logits + _TREES_WEIGHT * networks.trees(features))
    return np.average(logits, axis=0, weights=quality[best_leads])
