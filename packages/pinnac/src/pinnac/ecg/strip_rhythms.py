"""The rhythm of a strip, or of half minutes throughout a longer recording."""

import numpy as np

from physioprior.signals.arrays import Doubles, Floats
from pinnac.ecg.cutting import FEWEST
from pinnac.ecg.detection import Detection
from pinnac.ecg.lead import Lead
from pinnac.ecg.networks.readouts import Rhythm
from pinnac.ecg.strip_features import FACTS, strip_features

RHYTHMS = ("sinus", "af", "other", "unreadable")
STRIP = 65.0  # seconds, up to which a recording is judged as a whole

_PIECE, _MOST_PIECES = 30.0, 120  # seconds; of a longer one
_TREES_SHARE, _LEADS = 0.6, (0, 0.4, 0, 0)  # F1 is best where AF is named a little more readily


def strips_of(seconds: float) -> Doubles:
    """The spans that are judged."""
    edges = np.linspace(0, seconds, 2 if seconds <= STRIP else round(seconds / _PIECE) + 1)
    return np.c_[edges[:-1], edges[1:]][:: len(edges) // _MOST_PIECES + 1]


def strip_rhythm(
    heads: Rhythm, lead: Lead, found: Detection, rows: Floats, h: Floats, span: Doubles
) -> str:
    """``rows`` and h (features, views, beats) are those of the beats ``found``."""
    own = slice(*np.searchsorted(found.onsets, span))
    if own.stop - own.start < FEWEST:
        return "unreadable"
    features = strip_features(lead, found, rows, *span)
    logits = (1 - _TREES_SHARE) * heads.strip(h[..., own], features[:FACTS])
    return RHYTHMS[(logits + _TREES_SHARE * heads.trees(features) + _LEADS).argmax()]
