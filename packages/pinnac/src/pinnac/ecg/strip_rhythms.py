"""The class of a strip, or of half minutes throughout a longer recording."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.fusion import at_steps, rank_leads
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks import Networks
from pinnac.ecg.networks.constants import FACTS, STRIP_CLASSES
from pinnac.ecg.strip_features import strip_features

STRIP = 65.0  # seconds, up to which a recording is judged as a whole

_PIECE, _MOST_PIECES = 30.0, 120  # seconds; of a longer one
_TREES_SHARE = 0.6
_BEST_LEADS = 3  # that judge a strip; each half minute of a longer recording has its best one
_UNREADABLE = np.array([10 * (name == "unreadable") for name in STRIP_CLASSES], np.float32)


def strips_of(seconds: float) -> Float64Array:
    """The spans that are judged."""
    edges = np.linspace(0, seconds, 2 if seconds <= STRIP else round(seconds / _PIECE) + 1)
    return np.c_[edges[:-1], edges[1:]][:: len(edges) // _MOST_PIECES + 1]


def strip_logits(
    networks: Networks,
    leads: Sequence[Lead],
    found: Detection,
    rows: Sequence[Float32Array],
    views: Sequence[Float32Array],
    span: Float64Array,
) -> Float32Array:
    """(STRIP_CLASSES,). For each lead, ``rows`` and h (views, beats, features) of ``found``."""
    beats = slice(*np.searchsorted(found.onsets, span))
    if beats.stop - beats.start < MIN_BEATS:
        return _UNREADABLE
    quality = at_steps(found.quality, found.onsets[beats]).mean(axis=1) + 1e-6
    # The networks learned the classes from leads like I and II, which come first.
    best = rank_leads(quality)[: _BEST_LEADS if leads[0].seconds <= STRIP else 1]
    opinions = []
    for number in best:
        features = strip_features(leads[number], found, rows[number], span[0], span[1], number)
        h = np.ascontiguousarray(views[number][:, beats])
        facts = np.tile(features[:FACTS], (len(h), 1))
        pooled = networks.strip_head(h, np.ones(h.shape[:2], np.float32), facts)[0].mean(axis=0)
        opinions.append((1 - _TREES_SHARE) * pooled + _TREES_SHARE * networks.trees(features))
    return np.average(opinions, axis=0, weights=quality[best])
