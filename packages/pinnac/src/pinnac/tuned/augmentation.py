"""Augmentation of the training beats, drawn anew for each epoch. The ranges are heuristics."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, IndexArray
from physioprior.signals.beats import Beats
from physioprior.signals.processing.noise import Noise, add_noise
from pinnac.features.context import N_MEASURES, N_POINTS, segment_features
from pinnac.features.segments import patient_segments
from pinnac.tuned.beat_origins import is_atrial, is_sinus
from pinnac.tuned.rare_rhythms import simulate_fibrillation, thin_to_mostly_atrial

_SNR_DB = (2.0, 22.0)
_MAX_GAUSSIAN_NOISE = 0.8  # in a feature's standard deviations
# Electrode motion, muscle artefact and baseline wander. Only the first imitates a beat.
_NOISE_SHARES = {"em": 0.8, "ma": 0.1, "bw": 0.1}

# For the pieces of a recording that stand for new patients
_PIECE_BEATS = (100, 2500)
_MIN_LAST_PIECE_BEATS = 30  # a shorter remainder joins the piece before it
_PIECE_SNR_DB = (8.0, 30.0)
_AF_PROBABILITY = 0.3  # for a piece with more than this share of sinus beats:
_AF_SINUS_SHARE = 0.8
_THINNING_PROBABILITY = 0.4  # for a segment with at least this many atrial beats:
_MIN_ATRIAL_BEATS = 20


def add_training_noise(
    beats: Beats, noise: Noise | None, share: float, rng: np.random.Generator
) -> Float32Array:
    """A copy of the signals, in which ``share`` of the beats get noise of a random level.

    Without ``noise``, it is Gaussian.
    """
    signals = beats.signals.copy()
    chosen = np.flatnonzero(rng.random(len(signals)) < share)
    if noise is None:
        levels = rng.uniform(0, _MAX_GAUSSIAN_NOISE, (len(chosen), 1)) * signals.std(axis=0)
        signals[chosen] += levels * rng.standard_normal(levels.shape, np.float32)
    else:
        windows = _noise_windows(noise, len(chosen), signals.shape[1], rng)
        signals[chosen] = add_noise(signals[chosen], windows, rng.uniform(*_SNR_DB, len(chosen)))
    return signals


def simulate_new_patients(
    beats: Beats, labels: NDArray[Any], noise: Noise | None, share: float, rng: np.random.Generator
) -> Float32Array:
    """Context features, with each recording cut into pieces that stand for other patients.

    A piece has its own dominant beat, mean rate, wave widths and degree of prematurity, and
    ``share`` of the pieces have noise. Some have fibrillation, and some mostly atrial beats.
    """
    atrial, sinus = is_atrial(labels), is_sinus(labels)
    pieces = [
        piece
        for segment in patient_segments(beats)
        for piece in _split_into_pieces(segment, atrial[segment], rng)
    ]
    assert beats.intervals is not None
    assert noise is not None
    rows = np.empty((len(beats), 2 * N_POINTS + N_MEASURES), np.float32)
    for piece in pieces:
        signals, intervals = beats.signals[piece], beats.intervals[piece]
        if rng.random() < _AF_PROBABILITY and sinus[piece].mean() > _AF_SINUS_SHARE:
            signals, intervals = simulate_fibrillation(signals, intervals, sinus[piece], rng)
        signals = _warp(signals, rng)
        if rng.random() < share:
            snr = rng.uniform(*_PIECE_SNR_DB) + rng.normal(0, 4, len(piece))
            windows = _noise_windows(noise, len(piece), beats.shape[1], rng)
            signals = add_noise(signals, windows, snr)
        intervals = intervals ** rng.lognormal(0, 0.15)  # changes the rate and the prematurity
        intervals *= rng.lognormal(0, 0.008, intervals.shape)  # a detector's jitter
        rows[piece] = segment_features(signals, intervals)
    return rows


def _noise_windows(
    noise: Noise, n_beats: int, n_samples: int, rng: np.random.Generator
) -> Float32Array:
    """Noise of mixed kinds and either sign."""
    shares = np.array([_NOISE_SHARES[kind] for kind in noise.records])
    counts = rng.multinomial(n_beats, shares / shares.sum())
    by_kind = [
        noise.sample_windows(kind, count, n_samples, rng)
        for kind, count in zip(noise.records, counts, strict=True)
    ]
    shuffled = np.concatenate(by_kind)[rng.permutation(n_beats)]
    return shuffled * rng.choice(np.array([-1, 1], np.float32), (n_beats, 1))


def _split_into_pieces(
    rows: IndexArray, atrial: BoolArray, rng: np.random.Generator
) -> Iterator[IndexArray]:
    if atrial.sum() >= _MIN_ATRIAL_BEATS and rng.random() < _THINNING_PROBABILITY:
        chosen = thin_to_mostly_atrial(atrial, rng)
        yield rows[chosen]
        rows = rows[~chosen]
    while len(rows):
        length = int(np.exp(rng.uniform(*np.log(_PIECE_BEATS))))
        if len(rows) < length + _MIN_LAST_PIECE_BEATS:
            length = len(rows)
        yield rows[:length]
        rows = rows[length:]


def _warp(signals: Float32Array, rng: np.random.Generator) -> Float32Array:
    """Widen or narrow all beats by about a tenth, and shift each one as a detector would."""
    n_beats, n_samples = signals.shape
    positions = n_samples / 2 + (np.arange(n_samples) - n_samples / 2) * rng.lognormal(0, 0.1)
    positions = positions.clip(0, n_samples - 1.001)
    left, fraction = positions.astype(int), (positions % 1).astype(np.float32)
    widened = signals[:, left] * (1 - fraction) + signals[:, left + 1] * fraction
    shifts = rng.normal(0, n_samples / 200, (n_beats, 1)).round().astype(int)
    shifted = (np.arange(n_samples) + shifts).clip(0, n_samples - 1)
    return np.take_along_axis(widened, shifted, axis=1)
