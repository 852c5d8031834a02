"""Spans of time (spans, 2): their starts and ends, in seconds."""

import numpy as np

from physioprior.signals.arrays import Doubles, Marks


def within(spans: Doubles, times: Doubles) -> Marks:
    """``spans`` are in order, and do not overlap."""
    return np.searchsorted(spans.ravel(), times, "right") % 2 == 1


def interrupted(times: Doubles, spans: Doubles) -> Marks:
    """For each interval between the ``times``, whether a span begins in it."""
    return np.diff(np.searchsorted(np.sort(spans[:, 0]), times)) > 0


def bridged(spans: Doubles, seconds: float) -> Doubles:
    """In order, and as one where no more than ``seconds`` lie between."""
    if not len(spans):
        return spans
    starts, ends = np.sort(spans, axis=0).T
    apart = starts[1:] - ends[:-1] > seconds
    return np.c_[starts[np.r_[True, apart]], ends[np.r_[apart, True]]]
