"""New versions of the training beats for each epoch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, IndexArray
from physioprior.signals.beats import Beats
from physioprior.signals.processing.noise import Noise, add_noise
from pinnac.features.context import MEASURES, POINTS, segment_features
from pinnac.features.segments import patient_segments
from pinnac.tuned.beat_origins import is_atrial, is_sinus
from pinnac.tuned.rare_rhythms import mostly_atrial, with_fibrillation

_SNR_DB = (2.0, 22.0)
_GAUSSIAN = 0.8  # the most, in a feature's standard deviations
_MIXTURE = {"em": 0.8, "ma": 0.1, "bw": 0.1}  # electrode motion is the kind that imitates a beat

# For patients who are never seen
_STRETCH_BEATS = (100, 2500)
_STRETCH_SNR_DB = (8.0, 30.0)
_FIBRILLATING = 0.3  # of the pieces that are mostly sinus beats
_MOSTLY_ATRIAL, _FEWEST_ATRIAL = 0.4, 20  # of the recordings with that many atrial beats


def with_noise(
    beats: Beats, noise: Noise | None, share: float, rng: np.random.Generator
) -> Float32Array:
    """The signals, of which ``share`` get noise of a random level: Gaussian without ``noise``."""
    signals = beats.signals.copy()
    chosen = np.flatnonzero(rng.random(len(signals)) < share)
    if noise is None:
        levels = rng.uniform(0, _GAUSSIAN, (len(chosen), 1)) * signals.std(axis=0)
        signals[chosen] += levels * rng.standard_normal(levels.shape, np.float32)
    else:
        windows = _windows(noise, len(chosen), signals.shape[1], rng)
        signals[chosen] = add_noise(signals[chosen], windows, rng.uniform(*_SNR_DB, len(chosen)))
    return signals


def as_new_patients(
    beats: Beats, labels: NDArray[Any], noise: Noise | None, share: float, rng: np.random.Generator
) -> Float32Array:
    """The beats in context, with each recording cut into pieces that stand for other patients.

    A piece has its own typical beat, mean rate, width of the waves and depth of prematurity, and
    ``share`` of the pieces have noise. Some have fibrillation, and some mostly atrial beats.
    """
    atrial, sinus = is_atrial(labels), is_sinus(labels)
    pieces = [
        piece
        for segment in patient_segments(beats)
        for piece in _pieces(segment, atrial[segment], rng)
    ]
    assert beats.intervals is not None
    assert noise is not None
    rows = np.empty((len(beats), 2 * POINTS + MEASURES), np.float32)
    for piece in pieces:
        signals, intervals = beats.signals[piece], beats.intervals[piece]
        if rng.random() < _FIBRILLATING and sinus[piece].mean() > 0.8:
            signals, intervals = with_fibrillation(signals, intervals, sinus[piece], rng)
        signals = _warped(signals, rng)
        if rng.random() < share:
            snr = rng.uniform(*_STRETCH_SNR_DB) + rng.normal(0, 4, len(piece))
            signals = add_noise(signals, _windows(noise, len(piece), beats.shape[1], rng), snr)
        intervals = intervals ** rng.lognormal(0, 0.15)
        intervals *= rng.lognormal(0, 0.008, intervals.shape)
        rows[piece] = segment_features(signals, intervals)
    return rows


def _windows(noise: Noise, count: int, samples: int, rng: np.random.Generator) -> Float32Array:
    """Noise of mixed kinds and either sign."""
    shares = np.array([_MIXTURE[kind] for kind in noise.records])
    counts = zip(noise.records, rng.multinomial(count, shares / shares.sum()), strict=True)
    windows = np.concatenate([noise.windows(kind, count, samples, rng) for kind, count in counts])
    return windows[rng.permutation(count)] * rng.choice(np.array([-1, 1], np.float32), (count, 1))


def _pieces(rows: IndexArray, atrial: BoolArray, rng: np.random.Generator) -> Iterator[IndexArray]:
    if atrial.sum() >= _FEWEST_ATRIAL and rng.random() < _MOSTLY_ATRIAL:
        chosen = mostly_atrial(atrial, rng)
        yield rows[chosen]
        rows = rows[~chosen]
    while len(rows):
        length = int(np.exp(rng.uniform(*np.log(_STRETCH_BEATS))))
        length = len(rows) if len(rows) < length + 30 else length
        yield rows[:length]
        rows = rows[length:]


def _warped(signals: Float32Array, rng: np.random.Generator) -> Float32Array:
    """All beats widened or narrowed by about a tenth, and each shifted as a detector would."""
    count, samples = signals.shape
    places = samples / 2 + (np.arange(samples) - samples / 2) * rng.lognormal(0, 0.1)
    places = places.clip(0, samples - 1.001)
    left, fraction = places.astype(int), (places % 1).astype(np.float32)
    widened = signals[:, left] * (1 - fraction) + signals[:, left + 1] * fraction
    shifts = rng.normal(0, samples / 200, (count, 1)).round().astype(int)
    return np.take_along_axis(widened, (np.arange(samples) + shifts).clip(0, samples - 1), axis=1)
