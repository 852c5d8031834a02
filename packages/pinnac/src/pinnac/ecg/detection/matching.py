"""Pairing two series of beats by their times."""

import numpy as np

from physioprior.signals.arrays import Float64Array, IndexArray


def nearest_indices(series: Float64Array, times: Float64Array) -> IndexArray:
    """For each of the ``times``, the index of the nearest in the sorted, non-empty ``series``."""
    return np.searchsorted((series[:-1] + series[1:]) / 2, times)


def mutual_nearest(first: Float64Array, second: Float64Array) -> tuple[IndexArray, IndexArray]:
    """The indices, in two sorted series, of the times that are each other's nearest."""
    if not (len(first) and len(second)):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    partners = nearest_indices(second, first)
    is_mutual = nearest_indices(first, second)[partners] == np.arange(len(first))
    return np.flatnonzero(is_mutual), partners[is_mutual]
