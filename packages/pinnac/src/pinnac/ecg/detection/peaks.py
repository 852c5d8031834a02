"""Placing marks on R peaks, and weighing the peaks against each other."""

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Doubles, Floats
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import SFREQ
from pinnac.tuned.percentiles import median

Peaks = NDArray[np.intp]

_REFRACTORY = 0.15  # seconds
REACH = 0.075  # seconds from a mark to its R peak
_OPPOSITE = 1.6  # how much larger a deflection against the usual one must be to count as the peak
_ALIKE = 0.2  # the distance between two shapes, over their size
_FEWEST = 4  # beats, to know the usual one


def summits(values: Floats, lowest: float, apart: float) -> Peaks:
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
    for own in crowded[np.argsort(values[peaks[crowded]])[::-1]]:
        if kept[own]:
            kept[firsts[own] : own] = kept[own + 1 : stops[own]] = False
    return peaks[kept]


def upright(samples: Floats, sfreq: float) -> tuple[Floats, int]:
    """The band of the QRS, turned so that the usual beat points up; and the sign that did it."""
    wave = butterworth(2, sfreq, 2, min(30, 0.45 * sfreq)).there_and_back(samples)
    seconds = wave[: len(wave) // int(sfreq) * int(sfreq)].reshape(-1, int(sfreq))
    sign = 1 if np.median(seconds.max(axis=1) + seconds.min(axis=1)) >= 0 else -1
    return sign * wave, sign


def r_peaks(wave: Floats, marks: Peaks, sfreq: float) -> Peaks:
    reach = round(REACH * sfreq)
    near = (marks[:, None] + np.arange(-reach, reach + 1)).clip(0, len(wave) - 1)
    return near[
        np.arange(len(near)), np.maximum(wave[near], -wave[near] / _OPPOSITE).argmax(axis=1)
    ]


def by_likeness(wave: Floats, peaks: Peaks, certainty: Floats) -> Floats:
    """A doubtful peak that has the usual beat's very shape and size is a beat, however odd."""
    if (certainty > 0.5).sum() < _FEWEST:
        return certainty
    offsets = np.arange(-round(0.15 * SFREQ), round(0.3 * SFREQ), 3)
    shapes = wave.take(peaks[:, None] + offsets, mode="clip")
    usual = median(shapes[certainty > 0.5])
    is_alike = np.linalg.norm(shapes - usual, axis=1) < _ALIKE * np.linalg.norm(usual)
    return np.maximum(certainty, np.float32(0.8) * is_alike)


def once(onsets: Doubles, certainty: Doubles) -> tuple[Doubles, Doubles]:
    """Of two peaks that one heart cannot both have made, the more certain."""
    order = np.argsort(onsets, kind="stable")
    onsets, certainty = onsets[order], certainty[order]
    close = np.flatnonzero(np.diff(onsets) < _REFRACTORY)
    echoes = close + (certainty[close] >= certainty[close + 1])
    return np.delete(onsets, echoes), np.delete(certainty, echoes)
