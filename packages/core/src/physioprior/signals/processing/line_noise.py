"""Checking a sampling rate against the mains hum in the signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import sample_segments

_BAND = (42.0, 72.0)  # Hz: where the hum appears if the rate is wrong by up to a fifth
_TOLERANCE = 0.01  # relative to the expected frequency


def line_frequency(channels: Sequence[NDArray[Any]], sfreq: float) -> float | None:
    """Return the frequency in Hz of a single sharp peak near the mains frequencies, if any."""
    length = round(4 * sfreq)
    if sfreq < 2 * _BAND[1] or not channels or len(channels[0]) < 2 * length:
        return None
    segments = np.concatenate([sample_segments(channel, length, 8) for channel in channels[:8]])
    slopes = np.diff(np.nan_to_num(segments.astype(float)).clip(-1e30, 1e30), axis=1)
    power = np.median(np.abs(np.fft.rfft(slopes * np.hanning(length - 1))) ** 2, axis=0)
    freqs = np.fft.rfftfreq(length - 1, 1 / sfreq)
    in_band = (freqs > _BAND[0]) & (freqs < _BAND[1])
    line = float(freqs[in_band][power[in_band].argmax()])
    peak, others = power[in_band].max(), power[in_band & (np.abs(freqs - line) > 1)]
    # Heuristic: the peak is 10 dB above the rest of the band, and 20 to 80 dB above its median.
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
