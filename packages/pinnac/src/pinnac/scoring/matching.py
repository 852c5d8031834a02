"""Pairing two series of beats by their times."""

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float64Array

WINDOW = 0.15 + 1e-9  # seconds: EC57's, and enough that rounding cannot exclude its edge

Indices = NDArray[np.intp]


def nearest(series: Float64Array, times: Float64Array) -> Indices:
    """For each of the ``times``, its nearest in the rising ``series``, which is not empty."""
    return np.searchsorted((series[:-1] + series[1:]) / 2, times)


def match_beats(reference: Float64Array, reported: Float64Array) -> tuple[Indices, Indices]:
    """The rows of the beats that are each other's nearest, and within the window."""
    if not (len(reference) and len(reported)):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    partners = nearest(reported, reference)
    is_mutual = nearest(reference, reported)[partners] == np.arange(len(reference))
    rows = np.flatnonzero(is_mutual & (np.abs(reported[partners] - reference) <= WINDOW))
    return rows, partners[rows]
