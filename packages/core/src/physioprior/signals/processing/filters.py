"""Preprocessing. Every step sees one trial alone, so none can leak across a split."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float64Array

Bands = Sequence[Sequence[float]]  # each one's edges in Hz
Signals = NDArray[np.float32]  # (trials, channels, samples)

_CHUNK = 64  # trials filtered at once, in float64


@lru_cache
def resampling_ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / sfreq).limit_denominator(2048)


def resample(signals: Signals, sfreq: float, new_sfreq: float) -> Signals:
    fraction = resampling_ratio(sfreq, new_sfreq)
    if fraction == 1:
        return signals
    # Without its mean: the polyphase filter would turn a large offset into a tone.
    mean = signals.mean(axis=-1, keepdims=True)
    up, down = fraction.as_integer_ratio()
    taps = low_pass(max(up, down)).astype(mean.dtype)
    return signal.resample_poly(signals - mean, up, down, -1, taps, padtype="reflect") + mean


# Designing a filter takes longer than running it over one window.
@lru_cache
def low_pass(factor: int) -> Float64Array:
    """The taps that ``resample_poly`` would choose."""
    return signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))


@lru_cache
def butterworth(sfreq: float, low: float, high: float) -> tuple[Float64Array, Float64Array]:
    """The sections, and their state after a long input of 1."""
    sections = signal.butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    return sections, signal.sosfilt_zi(sections)


def check_band(band: tuple[float, float], sfreq: float) -> None:
    low, high = band
    if not 0 < low < high < sfreq / 2:
        raise InputError(
            f"The band {low:g}–{high:g} Hz does not fit a rate of {sfreq:g} Hz. Check sfreq, or "
            f"choose a band between 0 and {sfreq / 2:g} Hz."
        )


def padding(samples: int, sfreq: float, band: tuple[float, float]) -> int:
    """The samples by which :func:`band_pass` continues a signal each way."""
    return min(samples - 1, round(3 * sfreq / band[0]))


def band_pass(signals: Signals, sfreq: float, band: tuple[float, float]) -> Signals:
    """A zero-phase Butterworth filter of order 4 along the last axis; ``band`` is in Hz."""
    check_band(band, sfreq)
    sections, settled = butterworth(sfreq, *band)
    settled = settled.reshape(len(sections), *[1] * (signals.ndim - 1), 2)
    samples = signals.shape[-1]
    pad = padding(samples, sfreq, band)
    # As scipy's sosfiltfilt, which would solve for that state in every call
    before = 2 * signals[..., :1] - signals[..., pad:0:-1]
    after = 2 * signals[..., -1:] - signals[..., -2 : -pad - 2 : -1]
    x = np.concatenate([before, signals, after], axis=-1)
    for _ in range(2):
        x = signal.sosfilt(sections, x, zi=settled * x[..., :1])[0][..., ::-1]
    return x[..., pad : pad + samples]


@dataclass(frozen=True)
class Preprocessing:
    """Band-pass (Hz, or None), resample to ``sfreq``, re-reference, remove each channel's mean."""

    band: tuple[float, float] | None
    sfreq: float
    average_reference: bool = False  # it costs a small montage much of its spatial information

    def length(self, samples: int, sfreq: float) -> int:
        """How many samples :meth:`apply` makes of so many at the rate ``sfreq``."""
        return -(-samples * resampling_ratio(sfreq, self.sfreq) // 1)

    def apply(self, signals: Signals, sfreq: float) -> Signals:
        trials, channels, samples = signals.shape
        if self.average_reference and channels < 2:
            raise InputError(
                "An average reference leaves nothing of a single channel. Pass "
                "average_reference=False, or more channels."
            )
        out = np.empty((trials, channels, self.length(samples, sfreq)), np.float32)
        for start in range(0, trials, _CHUNK):
            x = signals[start : start + _CHUNK]
            if self.band is not None:
                x = band_pass(x, sfreq, self.band)
            x = resample(x, sfreq, self.sfreq)
            if self.average_reference:
                x = x - x.mean(axis=1, keepdims=True)
            out[start : start + _CHUNK] = x - x.mean(axis=-1, keepdims=True)
        return out
