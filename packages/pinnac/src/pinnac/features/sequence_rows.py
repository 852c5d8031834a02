"""Beats as the rows that the sequence network reads, and the runs of consecutive rows."""

from collections.abc import Iterator

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from physioprior.signals.beats import Beats
from pinnac.features import percentiles
from pinnac.features.segments import RR_LIMITS, patient_segments

RATE = 120.0  # Hz
N_POINTS = 96  # samples of a beat
TIMES = (np.arange(N_POINTS) - N_POINTS // 2) / RATE  # seconds from the R peak
P_WAVE, QRS, T_WAVE = slice(12, 41), slice(38, 61), slice(61, 92)
QRS_AND_ST = slice(QRS.start, 76)
RUN_LENGTH = 96  # beats that the network reads together
_MARGIN = 16  # beats at each end of a run that only give context
_MAX_DOMINANT_BEATS = 200  # about so many are sampled for the dominant beat

# A row's columns. RR intervals are logarithms of seconds.
WAVE = slice(0, N_POINTS)  # the beat
DOMINANT = slice(N_POINTS, 2 * N_POINTS)  # the segment's dominant beat
RR_BEFORE = 2 * N_POINTS  # the RR interval before the beat
RR_AFTER = RR_BEFORE + 1  # the RR interval after the beat
RR_MEDIAN = RR_AFTER + 1  # the segment's median RR interval
RR_SLOW = RR_MEDIAN + 1  # the 85th percentile of the segment's RR intervals
SEGMENT = RR_SLOW + 1  # the segment's number, from 1; it is 0 in the padding of a run
BEAT_INDEX = SEGMENT + 1  # the beat's index in its segment
N_COLUMNS = BEAT_INDEX + 1


def resample_beats(signals: Float32Array, sfreq: float) -> Float32Array:
    """The beats at ``TIMES``, each less its median, and 0 beyond the beats' window."""
    times = (np.arange(signals.shape[1]) - signals.shape[1] // 2) / sfreq
    # A triangular kernel: it interpolates linearly, and averages samples at a high rate.
    weights = (1 - np.abs(times[:, None] - TIMES) * min(sfreq, 1.5 * RATE)).clip(0)
    is_covered = weights.sum(axis=0) > 0
    weights = weights[:, is_covered]
    resampled = signals @ (weights / weights.sum(axis=0)).astype(np.float32)
    waves = np.zeros((len(signals), N_POINTS), np.float32)
    waves[:, is_covered] = resampled - percentiles.median(resampled, axis=1)[:, None]
    return waves


def dominant_beat(
    waves: Float32Array, before: Float64Array | Float32Array
) -> tuple[Float32Array, float, float]:
    """The dominant beat, and the median and the 85th percentile of the RR intervals ``before``.

    Ectopic beats come early, and may be the majority, so the dominant beat is made of late ones.
    """
    ordered = np.sort(before)
    median, slow = ordered[(len(before) - 1) // 2], ordered[int(0.85 * len(before))]
    late = waves[before >= median]
    step = max(len(late) // _MAX_DOMINANT_BEATS, 1)
    return percentiles.median(late[::step]), float(median), float(slow)


def segment_rows(waves: Float32Array, intervals: Float64Array) -> Float32Array:
    """The rows of consecutive beats of one patient. They ignore the lead's gain and polarity."""
    rows = np.ones((len(waves), N_COLUMNS), np.float32)
    rows[:, [RR_BEFORE, RR_AFTER]] = np.log(intervals.clip(*RR_LIMITS))
    dominant, rows[:, RR_MEDIAN], rows[:, RR_SLOW] = dominant_beat(waves, rows[:, RR_BEFORE])
    peak, trough = dominant[QRS].max(), dominant[QRS].min()
    gain = np.copysign(1 / max(peak - trough, 1e-6), peak + trough)
    rows[:, WAVE], rows[:, DOMINANT] = gain * waves, gain * dominant
    return rows


def rows_from_beats(beats: Beats) -> Float32Array:
    """The rows (beats, columns) of any patients' beats, in the order of ``beats``."""
    rows = np.empty((len(beats), N_COLUMNS), np.float32)
    for number, segment in enumerate(patient_segments(beats), start=1):
        assert beats.sfreq is not None
        assert beats.intervals is not None
        waves = resample_beats(beats.signals[segment], beats.sfreq)
        rows[segment] = segment_rows(waves, beats.intervals[segment])
        rows[segment, SEGMENT], rows[segment, BEAT_INDEX] = number, np.arange(len(segment))
    return rows


def segment_indices(rows: Float32Array) -> list[IndexArray]:
    """The indices of each segment's rows, in time order."""
    order = np.lexsort((rows[:, BEAT_INDEX], rows[:, SEGMENT]))
    return np.split(order, np.flatnonzero(np.diff(rows[order, SEGMENT])) + 1)


def pad_run(run: Float32Array) -> Float32Array:
    """Pad a run to the full length. Mirroring it lets running medians work without a mask."""
    phases = np.arange(RUN_LENGTH) % (2 * len(run))
    mirrored = run[np.minimum(phases, 2 * len(run) - 1 - phases)]
    mirrored[len(run) :, SEGMENT] = 0
    return mirrored


def overlapping_runs(rows: Float32Array) -> Iterator[tuple[IndexArray, slice]]:
    """Each run's row indices, and the part whose output is kept. Each row is kept once."""
    for segment in segment_indices(rows):
        done = 0
        while done < len(segment):
            start = max(min(done - _MARGIN, len(segment) - RUN_LENGTH), 0)
            is_last = start + RUN_LENGTH >= len(segment)
            stop = len(segment) if is_last else start + RUN_LENGTH - _MARGIN
            yield segment[start : start + RUN_LENGTH], slice(done - start, stop - start)
            done = stop
