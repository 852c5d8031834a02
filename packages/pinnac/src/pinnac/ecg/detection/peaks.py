"""Placing marks on R peaks, and weighing the peaks against each other."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import SFREQ
from pinnac.features.percentiles import median

Peaks = NDArray[np.intp]

_REFRACTORY = 0.15  # seconds
R_PEAK_SEARCH = 0.075  # seconds from a mark to its R peak
_OPPOSITE = 1.6  # how much larger a deflection against the usual one must be to count as the peak
_CLOSE, _NEIGHBOURS = 0.08, 31  # between the two, as a share of their sum; beats that then decide
_ALIKE = 0.2  # the distance between two shapes, over their size
_NO_P_WAVE = 0.12  # a certainty; P waves without a QRS get about a tenth of it
MIN_BEATS = 4  # beats, to know the usual one


def find_peaks(values: Float32Array, lowest: float, apart: float) -> Peaks:
    """As SciPy's ``find_peaks``: of two maxima that are nearer than ``apart``, the higher."""
    moves = np.flatnonzero(values[1:] != values[:-1])
    rises = values[moves + 1] > values[moves]
    turns = np.flatnonzero(rises[:-1] & ~rises[1:])
    peaks = (moves[turns] + 1 + moves[turns + 1]) // 2
    peaks = peaks[values[peaks] >= lowest]
    firsts, stops = (
        np.searchsorted(peaks, peaks - apart, "right"),
        np.searchsorted(peaks, peaks + apart),
    )
    kept, crowded = np.ones(len(peaks), bool), np.flatnonzero(stops - firsts > 1)
    for peak in crowded[np.argsort(values[peaks[crowded]])[::-1]]:
        if kept[peak]:
            kept[firsts[peak] : peak] = kept[peak + 1 : stops[peak]] = False
    return peaks[kept]


def qrs_band(samples: Float32Array, sfreq: float) -> Float32Array:
    return butterworth(2, sfreq, 2, min(30, 0.45 * sfreq)).filtfilt(samples)


def upright_qrs_band(samples: Float32Array, sfreq: float) -> tuple[Float32Array, int]:
    """The band of the QRS, turned so that the usual beat points up; and the sign that did it."""
    wave = qrs_band(samples, sfreq)
    seconds = wave[: len(wave) // int(sfreq) * int(sfreq)].reshape(-1, int(sfreq))
    sign = 1 if np.median(seconds.max(axis=1) + seconds.min(axis=1)) >= 0 else -1
    return sign * wave, sign


def r_peaks(wave: Float32Array, marks: Peaks, sfreq: float) -> Peaks:
    reach = round(R_PEAK_SEARCH * sfreq)
    near = (marks[:, None] + np.arange(-reach, reach + 1)).clip(0, len(wave) - 1)
    windows = wave[near]
    up, down = windows.max(axis=1), -windows.min(axis=1) / _OPPOSITE
    margin = (down - up) / (np.abs(down) + np.abs(up) + 1e-20)
    # Where R and S are about as large, marks that alternate would make equal beats look different.
    is_close = np.abs(margin) < _CLOSE
    if is_close.any():
        nearby = ndimage.uniform_filter1d(margin.clip(-_CLOSE, _CLOSE), _NEIGHBOURS)
        margin[is_close] = nearby[is_close]
    places = np.where(margin > 0, windows.argmin(axis=1), windows.argmax(axis=1))
    return near[np.arange(len(near)), places]


def boost_template_matches(
    wave: Float32Array, peaks: Peaks, certainty: Float32Array
) -> Float32Array:
    """A doubtful peak that has the usual beat's very shape and size is a beat, however odd."""
    likely = certainty > 0.5
    if likely.sum() < MIN_BEATS:  # then the beats may all be odd
        likely = certainty > _NO_P_WAVE
        if likely.sum() < max(MIN_BEATS, len(peaks) / 2, len(wave) / SFREQ / 2):
            return certainty
    offsets = np.arange(-round(0.15 * SFREQ), round(0.3 * SFREQ), 3)
    places = peaks[:, None] + offsets
    shapes, is_recorded = wave.take(places, mode="clip"), (places >= 0) & (places < len(wave))
    usual = median(shapes[likely])
    distances = np.linalg.norm((shapes - usual) * is_recorded, axis=1)
    is_alike = distances < _ALIKE * np.linalg.norm(usual)
    return np.maximum(certainty, np.float32(0.8) * is_alike)


def apply_refractory_period(onsets: Float64Array, certainty: Float64Array) -> Peaks:
    """The places of the peaks in time order. Of two that are too near, the more certain."""
    order = np.argsort(onsets, kind="stable")
    close = np.flatnonzero(np.diff(onsets[order]) < _REFRACTORY)
    return np.delete(order, close + (certainty[order[close]] >= certainty[order[close + 1]]))
