"""Matching reported beats with reference beats."""

import numpy as np

from physioprior.signals.arrays import Float64Array, IndexArray
from pinnac.ecg.detection.matching import mutual_nearest

MATCH_WINDOW = 0.15 + 1e-9  # seconds: EC57's, with a margin so that rounding includes its edge


def match_beats(reference: Float64Array, reported: Float64Array) -> tuple[IndexArray, IndexArray]:
    """The indices of the beats that are each other's nearest, and within the match window."""
    in_reference, in_reported = mutual_nearest(reference, reported)
    is_close = np.abs(reported[in_reported] - reference[in_reference]) <= MATCH_WINDOW
    return in_reference[is_close], in_reported[is_close]
