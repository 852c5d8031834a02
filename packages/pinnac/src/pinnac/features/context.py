"""A beat as it compares with the patient's other beats: what carries over to a new patient.

Shapes differ more between patients than between classes, and an atrial beat differs from a normal
one mainly by coming early. No label is used, but each beat's row depends on the beats around it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.neighbors import NearestNeighbors

from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.beats import Beats
from pinnac.features.percentiles import running_percentile
from pinnac.features.segments import FEWEST_SAMPLES, INTERVALS, patient_segments

POINTS = FEWEST_SAMPLES  # of a beat's window
MEASURES = 37  # per beat, after the beat and its difference from the typical one

_NEARBY = 33  # beats
_PEERS = 10  # beats
_P, _QRS, _T, _WHOLE = slice(4, 20), slice(19, 32), slice(32, 50), slice(0, 50)


def context_features(beats: Beats) -> Float32Array:
    """(beats, 2 · POINTS + MEASURES)."""
    rows = np.empty((len(beats), 2 * POINTS + MEASURES), np.float32)
    for segment in patient_segments(beats):
        assert beats.intervals is not None
        rows[segment] = segment_features(beats.signals[segment], beats.intervals[segment])
    return rows


def segment_features(signals: Float32Array, intervals: Float64Array) -> Float32Array:
    """The rows of consecutive beats of one patient. They ignore the lead's gain and polarity."""
    edges = np.linspace(0, signals.shape[1], POINTS + 1).round().astype(int)
    waves = np.add.reduceat(signals, edges[:-1], axis=1) / np.diff(edges).astype(np.float32)
    waves -= np.median(waves, axis=1, keepdims=True)
    # Ectopic beats come early, and may be the majority: the typical beat is one that came late.
    late = waves[intervals[:, 0] >= np.median(intervals[:, 0])]
    typical = np.median(late[:: max(len(late) // 200, 1)], axis=0)
    peak, trough = typical[_QRS].max(), typical[_QRS].min()
    gain = np.copysign(1 / max(peak - trough, 1e-6), peak + trough)
    waves, typical = gain * waves, gain * typical
    rhythm = _rhythm(intervals)
    columns = [3 * waves, 3 * (waves - typical), *rhythm, *_likeness(waves, typical)]
    columns += _timing_of_peers(waves, rhythm[:2])
    return np.column_stack(columns).astype(np.float32)


def _shifted(values: NDArray[np.floating], by: int) -> NDArray[np.floating]:
    return values[np.clip(np.arange(len(values)) + by, 0, len(values) - 1)]


def _rhythm(intervals: Float64Array) -> list[NDArray[np.floating]]:
    """Log ratios of a beat's two intervals to the rhythm around it, and how regular that is."""
    seconds = intervals.clip(*INTERVALS)[:, 0]
    before, after = np.log(intervals.clip(*INTERVALS)).T
    overall, nearby = np.log(seconds.mean()), np.log(ndimage.uniform_filter1d(seconds, _NEARBY))
    lately = np.log(_shifted(ndimage.uniform_filter1d(seconds, 9), -5))
    change = before - _shifted(before, -1)
    measures = [
        *(before - nearby, after - before),  # how early the beat is, and the pause after it
        *(before - overall, after - overall, after - nearby, before - lately, change),
        before - running_percentile(before, 85, _NEARBY),
        before - np.quantile(before, 0.85),
        2 * running_percentile(np.abs(change), 50, _NEARBY),  # high in atrial fibrillation
        4 * running_percentile(np.abs(change), 25, _NEARBY),
    ]
    return [4 * measure for measure in measures]


def _levelled(waves: Float32Array) -> Float32Array:
    """Each row less its best straight line."""
    ramp = np.linspace(-1, 1, waves.shape[1], dtype=np.float32)
    return waves - waves.mean(axis=1, keepdims=True) - np.outer(waves @ ramp / (ramp @ ramp), ramp)


def _timing_of_peers(
    waves: Float32Array, timing: list[NDArray[np.floating]]
) -> Iterator[NDArray[np.floating]]:
    """The mean and spread of ``timing`` over the beats that look most like each beat.

    Beats from one ectopic focus share their shape and their prematurity. In noise or fibrillation,
    an early beat's peers are early only by chance.
    """
    for part in (_P, slice(_QRS.start, _T.stop)):
        search = NearestNeighbors(n_neighbors=min(_PEERS, len(waves)), algorithm="brute")
        shapes = _levelled(waves[:, part])
        peers = search.fit(shapes).kneighbors(shapes, return_distance=False)
        for measure in timing:
            yield from (measure[peers].mean(axis=1), measure[peers].std(axis=1))


def _likeness(waves: Float32Array, typical: Float32Array) -> Iterator[NDArray[np.floating]]:
    """How each wave of a beat compares with the typical beat's in shape, size and distance."""
    for part in (_P, _QRS, _T, _WHOLE):
        both = np.vstack([typical[part], waves[:, part]])
        # The P wave is small, and rides on the last beat's T wave.
        both = _levelled(both) if part == _P else both - both.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(both, axis=1) + 1e-4
        shape = 2 * (both[1:] @ both[0]) / (sizes[1:] * sizes[0]) - 1
        distance = np.log(np.linalg.norm(both[1:] - both[0], axis=1) / sizes[0] + 0.02)
        yield from (shape, np.log(sizes[1:] / sizes[0]), distance - np.median(distance))
        yield running_percentile(shape, 50, 17)
        if part == _QRS:
            yield from (_shifted(shape, -1), _shifted(shape, 1))
