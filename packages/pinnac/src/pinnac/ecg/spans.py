"""Spans of time (spans, 2): their starts and ends, in seconds."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float64Array


def within(spans: Float64Array, times: Float64Array) -> BoolArray:
    """``spans`` are in order, and do not overlap."""
    return np.searchsorted(spans.ravel(), times, "right") % 2 == 1


def interrupted(times: Float64Array, spans: Float64Array) -> BoolArray:
    """For each interval between the ``times``, whether a span begins in it."""
    return np.diff(np.searchsorted(np.sort(spans[:, 0]), times)) > 0


def merge_spans(spans: Float64Array, seconds: float) -> Float64Array:
    """In order, and as one where no more than ``seconds`` lie between."""
    if not len(spans):
        return spans
    starts, ends = np.sort(spans, axis=0).T
    apart = starts[1:] - ends[:-1] > seconds
    return np.c_[starts[np.r_[True, apart]], ends[np.r_[apart, True]]]


def intersection(first: Float64Array, second: Float64Array) -> Float64Array:
    """The time that lies in both. Each is in order, without overlaps."""
    edges = np.union1d(first, second)
    middles = (edges[:-1] + edges[1:]) / 2
    return merge_spans(
        np.c_[edges[:-1], edges[1:]][within(first, middles) & within(second, middles)], 0
    )


def subtract_spans(spans: Float64Array, others: Float64Array) -> Float64Array:
    """The time that lies in ``spans`` and not in ``others``."""
    last = max(spans.max(initial=0), others.max(initial=0)) + 1
    return intersection(
        spans, np.r_[min(others.min(initial=0), 0) - 1, others.ravel(), last].reshape(-1, 2)
    )
