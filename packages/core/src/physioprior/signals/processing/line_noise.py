"""Checking a sampling rate against the mains hum in the signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import sample_segments

_BAND = (42.0, 72.0)  # Hz: where hum lands if the rate is off by up to a fifth
_TOLERANCE = 0.01


def line_frequency(columns: Sequence[NDArray[Any]], sfreq: float) -> float | None:
    """In Hz at this rate, if a single line stands out there, as hum does, from noise."""
    length = round(4 * sfreq)
    if sfreq < 2 * _BAND[1] or not columns or len(columns[0]) < 2 * length:
        return None
    pieces = np.concatenate([sample_segments(column, length, 8) for column in columns[:8]])
    slopes = np.diff(np.nan_to_num(pieces.astype(float)).clip(-1e30, 1e30), axis=1)
    power = np.median(np.abs(np.fft.rfft(slopes * np.hanning(length - 1))) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(length - 1, 1 / sfreq)
    in_band = (frequencies > _BAND[0]) & (frequencies < _BAND[1])
    line = float(frequencies[in_band][power[in_band].argmax()])
    peak, others = power[in_band].max(), power[in_band & (np.abs(frequencies - line) > 1)]
    is_single = 10 * others.max() < peak and 1e2 < peak / (np.median(others) + 1e-300) < 1e8
    return line if is_single else None


def is_mains(frequency: float) -> bool:
    return any(abs(frequency / mains - 1) < _TOLERANCE for mains in (50, 60))


def contradicts_sfreq(frequency: float, sfreq: float) -> bool:
    """Whether the line is neither mains, nor an alias of it, nor an amplifier's packet rate."""
    harmonics = np.outer((50, 60), np.arange(1, 6)).ravel()
    aliases = np.abs((harmonics + sfreq / 2) % sfreq - sfreq / 2)
    expected = np.r_[aliases, sfreq / 2.0 ** np.arange(1, 8)]
    return bool(np.abs(frequency / expected.clip(1) - 1).min() > _TOLERANCE)
