"""Beats as the rows that the sequence network reads, and the runs in which it reads them."""

from collections.abc import Iterator

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from physioprior.signals.beats import Beats
from pinnac.features import percentiles
from pinnac.features.segments import INTERVALS, patient_segments

RATE, POINTS = 120.0, 96
TIMES = (np.arange(POINTS) - POINTS // 2) / RATE  # seconds from the R peak
P_WAVE, QRS, T_WAVE = slice(12, 41), slice(38, 61), slice(61, 92)
QRS_AND_ST = slice(QRS.start, 76)
NEARBY = 17  # beats in a running median
GAPS = (1, 1, 2, 4, 8)  # beats between those that each layer joins
RUN, _MARGIN = 96, 16  # beats that are read together, and those at each end that only give context

# A row's columns. Intervals are logarithms of seconds.
WAVE, USUAL = slice(0, POINTS), slice(POINTS, 2 * POINTS)
BEFORE, AFTER, MEDIAN, SLOW = range(2 * POINTS, 2 * POINTS + 4)
STRETCH, PLACE = SLOW + 1, SLOW + 2  # the first counts from 1, and is 0 in the padding of a run
COLUMNS = PLACE + 1


def resample_beats(signals: Float32Array, sfreq: float) -> Float32Array:
    """(beats, POINTS), each about its median, and 0 beyond the beats' window."""
    times = (np.arange(signals.shape[1]) - signals.shape[1] // 2) / sfreq
    weights = (1 - np.abs(times[:, None] - TIMES) * min(sfreq, 1.5 * RATE)).clip(0)
    covered = weights.sum(axis=0) > 0
    waves = np.zeros((len(signals), POINTS), np.float32)
    seen = signals @ (weights[:, covered] / weights[:, covered].sum(axis=0)).astype(np.float32)
    waves[:, covered] = seen - percentiles.median(seen, axis=1)[:, None]
    return waves


def dominant_beat(
    waves: Float32Array, before: Float64Array | Float32Array
) -> tuple[Float32Array, float, float]:
    """The typical beat, and the median and the 85th percentile of the intervals.

    Ectopic beats come early, and may be the majority: the typical beat is one that came late.
    """
    ordered = np.sort(before)
    median, slow = ordered[(len(before) - 1) // 2], ordered[int(0.85 * len(before))]
    late = waves[before >= median]
    return percentiles.median(late[:: max(len(late) // 200, 1)]), float(median), float(slow)


def describe(waves: Float32Array, intervals: Float64Array) -> Float32Array:
    """The rows of consecutive beats of one patient. They ignore the lead's gain and polarity."""
    rows = np.ones((len(waves), COLUMNS), np.float32)
    rows[:, [BEFORE, AFTER]] = np.log(intervals.clip(*INTERVALS))
    usual, rows[:, MEDIAN], rows[:, SLOW] = dominant_beat(waves, rows[:, BEFORE])
    peak, trough = usual[QRS].max(), usual[QRS].min()
    gain = np.copysign(1 / max(peak - trough, 1e-6), peak + trough)
    rows[:, WAVE], rows[:, USUAL] = gain * waves, gain * usual
    return rows


def as_rows(beats: Beats) -> Float32Array:
    """(beats, COLUMNS)."""
    rows = np.empty((len(beats), COLUMNS), np.float32)
    for number, segment in enumerate(patient_segments(beats), start=1):
        assert beats.sfreq is not None
        assert beats.intervals is not None
        rows[segment] = describe(
            resample_beats(beats.signals[segment], beats.sfreq), beats.intervals[segment]
        )
        rows[segment, STRETCH], rows[segment, PLACE] = number, np.arange(len(segment))
    return rows


def in_order(rows: Float32Array) -> list[IndexArray]:
    """Each stretch's rows, by their time."""
    order = np.lexsort((rows[:, PLACE], rows[:, STRETCH]))
    return np.split(order, np.flatnonzero(np.diff(rows[order, STRETCH])) + 1)


def padded(run: Float32Array) -> Float32Array:
    """(RUN, COLUMNS). The padding mirrors the run, so that running medians need no mask."""
    places = np.arange(RUN) % (2 * len(run))
    whole = run[np.minimum(places, 2 * len(run) - 1 - places)]
    whole[len(run) :, STRETCH] = 0
    return whole


def overlapping_runs(rows: Float32Array) -> Iterator[tuple[IndexArray, slice]]:
    """Which rows to read as one run, and the part of them that counts. Each row counts once."""
    for segment in in_order(rows):
        done = 0
        while done < len(segment):
            first = max(min(done - _MARGIN, len(segment) - RUN), 0)
            last = first + RUN - _MARGIN if first + RUN < len(segment) else len(segment)
            yield segment[first : first + RUN], slice(done - first, last - first)
            done = last
