"""Set operations on time spans: arrays (spans, 2) of starts and ends, in seconds."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float64Array


def within(spans: Float64Array, times: Float64Array) -> BoolArray:
    """Whether each time lies in a span. The spans must be sorted, and must not overlap."""
    return np.searchsorted(spans.ravel(), times, "right") % 2 == 1


def interrupted(times: Float64Array, spans: Float64Array) -> BoolArray:
    """For each interval between consecutive ``times``, whether a span begins in it."""
    return np.diff(np.searchsorted(np.sort(spans[:, 0]), times)) > 0


def spans_between(edges: Float64Array) -> Float64Array:
    """The span from each of the sorted ``edges`` to the next."""
    return np.c_[edges[:-1], edges[1:]]


def merge_spans(spans: Float64Array, max_gap: float) -> Float64Array:
    """Sort the spans, and join those that overlap or are at most ``max_gap`` seconds apart."""
    if not len(spans):
        return spans
    starts, ends = np.sort(spans, axis=0).T
    is_separate = starts[1:] - ends[:-1] > max_gap
    return np.c_[starts[np.r_[True, is_separate]], ends[np.r_[is_separate, True]]]


def intersect_spans(first: Float64Array, second: Float64Array) -> Float64Array:
    """The time that lies in both. Each must be sorted, without overlaps."""
    edges = np.union1d(first, second)
    middles = (edges[:-1] + edges[1:]) / 2
    is_in_both = within(first, middles) & within(second, middles)
    return merge_spans(spans_between(edges)[is_in_both], 0)


def subtract_spans(spans: Float64Array, others: Float64Array) -> Float64Array:
    """The time that lies in ``spans`` and not in ``others``."""
    before_all = min(others.min(initial=0), 0) - 1
    after_all = max(spans.max(initial=0), others.max(initial=0)) + 1
    complement = np.r_[before_all, others.ravel(), after_all].reshape(-1, 2)
    return intersect_spans(spans, complement)
