"""Filtering and resampling. Each trial is processed alone, so nothing leaks across a split."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float64Array

Bands = Sequence[Sequence[float]]  # the lower and upper edge of each band, in Hz
Signals = NDArray[np.float32]  # (trials, channels, samples)
Filtfilt = Callable[[Float64Array, Float64Array, Signals], Signals]  # as ``filtfilt``

_CHUNK_VALUES = 2**16  # filtered at once, so that their float64 copies stay in the cache


def trial_chunks(signals: Signals) -> list[slice]:
    step = max(_CHUNK_VALUES // math.prod(signals.shape[1:]), 1)
    return [slice(start, start + step) for start in range(0, len(signals), step)]


@lru_cache
def resampling_ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / sfreq).limit_denominator(2048)


def resample(signals: Signals, sfreq: float, new_sfreq: float) -> Signals:
    fraction = resampling_ratio(sfreq, new_sfreq)
    if fraction == 1:
        return signals
    # The mean is removed first, since the polyphase filter would turn a large offset into a tone.
    mean = signals.mean(axis=-1, keepdims=True)
    up, down = fraction.as_integer_ratio()
    taps = resampling_taps(max(up, down)).astype(mean.dtype)
    return signal.resample_poly(signals - mean, up, down, -1, taps, padtype="reflect") + mean


# Designing a filter takes longer than running it over one window.
@lru_cache
def resampling_taps(factor: int) -> Float64Array:
    """Design the anti-aliasing filter that `resample_poly` uses by default."""
    return signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))


@lru_cache
def butterworth_sos(sfreq: float, low: float, high: float) -> tuple[Float64Array, Float64Array]:
    """Design a band-pass filter. Returns its second-order sections and their `sosfilt_zi`."""
    sections = signal.butter(4, (low, high), "bandpass", fs=sfreq, output="sos")
    return sections, signal.sosfilt_zi(sections)


def check_band(band: tuple[float, float], sfreq: float) -> None:
    low, high = band
    if not 0 < low < high < sfreq / 2:
        raise InputError(
            f"The band {low:g}–{high:g} Hz does not fit a rate of {sfreq:g} Hz. Check sfreq, or "
            f"choose a band between 0 and {sfreq / 2:g} Hz."
        )


def pad_length(n_samples: int, sfreq: float, band: tuple[float, float]) -> int:
    """Return the samples that `band_pass` adds at each end: three cycles of the lower edge."""
    return min(n_samples - 1, round(3 * sfreq / band[0]))


def filtfilt(sections: Float64Array, initial_state: Float64Array, x: Signals) -> Signals:
    """SciPy's `sosfiltfilt` without padding. That is slower: it solves for the state every time."""
    initial_state = initial_state.reshape(len(sections), *[1] * (x.ndim - 1), 2)
    for _ in range(2):  # forwards, then backwards
        x = signal.sosfilt(sections, x, zi=initial_state * x[..., :1])[0][..., ::-1]
    return x


def band_pass(
    signals: Signals, sfreq: float, band: tuple[float, float], filtfilt: Filtfilt = filtfilt
) -> Signals:
    """A zero-phase Butterworth filter of order 4 along the last axis; `band` is in Hz."""
    check_band(band, sfreq)
    n_samples = signals.shape[-1]
    pad = pad_length(n_samples, sfreq, band)
    before = 2 * signals[..., :1] - signals[..., pad:0:-1]
    after = 2 * signals[..., -1:] - signals[..., -2 : -pad - 2 : -1]
    padded = np.concatenate([before, signals, after], axis=-1)
    return filtfilt(*butterworth_sos(sfreq, *band), padded)[..., pad : pad + n_samples]


@dataclass(frozen=True)
class Preprocessing:
    """Band-pass (Hz, or None), resample to `sfreq`, re-reference, remove each channel's mean."""

    band: tuple[float, float] | None
    sfreq: float
    average_reference: bool = False  # it removes much of a small montage's spatial information

    def output_length(self, n_samples: int, sfreq: float) -> int:
        """Return the length of the output, for an input of `n_samples` at `sfreq` Hz."""
        return math.ceil(n_samples * resampling_ratio(sfreq, self.sfreq))

    def apply(self, signals: Signals, sfreq: float, filtfilt: Filtfilt = filtfilt) -> Signals:
        n_trials, n_channels, n_samples = signals.shape
        if self.average_reference and n_channels < 2:
            raise InputError(
                "An average reference leaves nothing of a single channel. Pass "
                "average_reference=False, or more channels."
            )
        out = np.empty((n_trials, n_channels, self.output_length(n_samples, sfreq)), np.float32)
        for chunk in trial_chunks(signals):
            x = signals[chunk]
            if self.band is not None:
                x = band_pass(x, sfreq, self.band, filtfilt)
            x = resample(x, sfreq, self.sfreq)
            if self.average_reference:
                x = x - x.mean(axis=1, keepdims=True)
            out[chunk] = x - x.mean(axis=-1, keepdims=True)
        return out
