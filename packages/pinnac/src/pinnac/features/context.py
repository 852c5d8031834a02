"""Features that compare a beat with the patient's other beats, and so transfer to new patients.

Shapes differ more between patients than between classes, and an atrial beat differs from a normal
one mainly by coming early. No label is used, but each beat's row depends on the beats around it.
The constant factors set the features' scales. Saved models depend on them and on the column order.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.neighbors import NearestNeighbors

from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.beats import Beats
from pinnac.features.percentiles import running_percentile
from pinnac.features.segments import MIN_SAMPLES, RR_LIMITS, patient_segments

N_POINTS = MIN_SAMPLES  # to which a beat's window is reduced
N_MEASURES = 37  # columns after the beat and its difference from the dominant one

_LOCAL_BEATS = 33  # over which the local rhythm is measured
_N_PEERS = 10  # the beats that look most like a beat
_MAX_DOMINANT_BEATS = 200  # about so many are sampled for the dominant beat
_P_WAVE, _QRS, _T_WAVE, _WHOLE = slice(4, 20), slice(19, 32), slice(32, 50), slice(0, 50)


def context_features(beats: Beats) -> Float32Array:
    """The context network's inputs, (beats, 2 · N_POINTS + N_MEASURES)."""
    rows = np.empty((len(beats), 2 * N_POINTS + N_MEASURES), np.float32)
    for segment in patient_segments(beats):
        assert beats.intervals is not None
        rows[segment] = segment_features(beats.signals[segment], beats.intervals[segment])
    return rows


def segment_features(signals: Float32Array, intervals: Float64Array) -> Float32Array:
    """The rows of consecutive beats of one patient. They ignore the lead's gain and polarity."""
    edges = np.linspace(0, signals.shape[1], N_POINTS + 1).round().astype(int)
    waves = np.add.reduceat(signals, edges[:-1], axis=1) / np.diff(edges).astype(np.float32)
    waves -= np.median(waves, axis=1, keepdims=True)
    # Ectopic beats come early, and may be the majority, so the dominant beat is made of late ones.
    late = waves[intervals[:, 0] >= np.median(intervals[:, 0])]
    dominant = np.median(late[:: max(len(late) // _MAX_DOMINANT_BEATS, 1)], axis=0)
    peak, trough = dominant[_QRS].max(), dominant[_QRS].min()
    gain = np.copysign(1 / max(peak - trough, 1e-6), peak + trough)
    waves, dominant = gain * waves, gain * dominant
    rhythm = _rhythm_measures(intervals)
    columns = [3 * waves, 3 * (waves - dominant), *rhythm, *_shape_measures(waves, dominant)]
    columns += _peer_timing(waves, rhythm[:2])
    return np.column_stack(columns).astype(np.float32)


def _shift(values: NDArray[np.floating], by: int) -> NDArray[np.floating]:
    return values[np.clip(np.arange(len(values)) + by, 0, len(values) - 1)]


def _rhythm_measures(intervals: Float64Array) -> list[NDArray[np.floating]]:
    """Log ratios of a beat's two RR intervals to the rhythm around it, and how regular that is."""
    intervals = intervals.clip(*RR_LIMITS)
    seconds = intervals[:, 0]
    before, after = np.log(intervals).T
    overall = np.log(seconds.mean())
    local = np.log(ndimage.uniform_filter1d(seconds, _LOCAL_BEATS))
    recent = np.log(_shift(ndimage.uniform_filter1d(seconds, 9), -5))  # of the nine beats before
    change = before - _shift(before, -1)
    measures = [
        before - local,  # prematurity
        after - before,  # the pause after the beat
        before - overall,
        after - overall,
        after - local,
        before - recent,
        change,
        before - running_percentile(before, 85, _LOCAL_BEATS),
        before - np.quantile(before, 0.85),
        2 * running_percentile(np.abs(change), 50, _LOCAL_BEATS),  # high in atrial fibrillation
        4 * running_percentile(np.abs(change), 25, _LOCAL_BEATS),
    ]
    return [4 * measure for measure in measures]


def _detrend(waves: Float32Array) -> Float32Array:
    """Subtract each row's least-squares line."""
    ramp = np.linspace(-1, 1, waves.shape[1], dtype=np.float32)
    slopes = waves @ ramp / (ramp @ ramp)
    return waves - waves.mean(axis=1, keepdims=True) - np.outer(slopes, ramp)


def _peer_timing(
    waves: Float32Array, timing: list[NDArray[np.floating]]
) -> Iterator[NDArray[np.floating]]:
    """The mean and spread of ``timing`` over the beats that look most like each beat.

    Beats from one ectopic focus share their shape and their prematurity. In noise or fibrillation,
    an early beat's peers are early only by chance.
    """
    for part in (_P_WAVE, slice(_QRS.start, _T_WAVE.stop)):
        search = NearestNeighbors(n_neighbors=min(_N_PEERS, len(waves)), algorithm="brute")
        shapes = _detrend(waves[:, part])
        peers = search.fit(shapes).kneighbors(shapes, return_distance=False)
        for measure in timing:
            yield from (measure[peers].mean(axis=1), measure[peers].std(axis=1))


def _shape_measures(waves: Float32Array, dominant: Float32Array) -> Iterator[NDArray[np.floating]]:
    """How each wave of a beat compares with the dominant beat's in shape, size and distance."""
    for part in (_P_WAVE, _QRS, _T_WAVE, _WHOLE):
        stacked = np.vstack([dominant[part], waves[:, part]])
        if part == _P_WAVE:  # it is small, and lies on the previous beat's T wave
            stacked = _detrend(stacked)
        else:
            stacked = stacked - stacked.mean(axis=1, keepdims=True)
        reference, beats = stacked[0], stacked[1:]
        norms = np.linalg.norm(stacked, axis=1) + 1e-4
        reference_norm, beat_norms = norms[0], norms[1:]
        similarity = 2 * (beats @ reference) / (beat_norms * reference_norm) - 1
        distance = np.log(np.linalg.norm(beats - reference, axis=1) / reference_norm + 0.02)
        yield similarity
        yield np.log(beat_norms / reference_norm)
        yield distance - np.median(distance)
        yield running_percentile(similarity, 50, 17)
        if part == _QRS:
            yield from (_shift(similarity, -1), _shift(similarity, 1))
