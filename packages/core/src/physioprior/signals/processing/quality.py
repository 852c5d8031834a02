"""The signal quality of each EEG electrode in each window, judged from that window alone."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.units import PLAUSIBLE_MICROVOLTS

Faults = NDArray[np.int8]  # of ``Fault``, with the channels on the last axis

LOW_BAND, MOTOR_BAND, HIGH_BAND = (2.0, 7.0), (7.0, 30.0), (30.0, 43.0)  # Hz
_MAX_FREQUENCY = 70.0  # Hz, of the spectra

# The limits are heuristics. In 16 of PhysioNet's subjects, no channel is flat or railed for over 3%
# of a window. Their noise floor is 0.6 to 3.8 µV/√Hz, and only muscle takes it to five medians.
_FLAT_BLOCK_SECONDS = 0.1  # a signal that is constant for this long is flat
_MAX_FLAT_SHARE = _MAX_RAILED_SHARE = 0.1  # of a window
_NOISY_RATIO, _NOISY_DENSITY = 5.0, 5.0  # × the median channel's noise floor, and µV/√Hz
_LOUD_DENSITY = 20.0  # µV/√Hz, from which white noise is a fault even on all channels
_WEAK_RATIO, _WEAK_MICROVOLTS = 0.05, 1.0  # × the median channel's amplitude, and µV
WHITE_FLATNESS = 0.6  # a spectrum of this ``flatness`` or more is white


class Fault(IntEnum):
    OK = 0
    MISSING = 1  # NaN
    FLAT = 2
    RAILED = 3  # clipped at the amplifier's limit
    WEAK = 4
    NOISY = 5

    def __str__(self) -> str:
        return self.name.lower()


def commonest_fault(faults: Iterable[int]) -> Fault:
    """The commonest value other than OK, if there is one."""
    counts = Counter(fault for fault in faults if fault)
    return Fault(counts.most_common(1)[0][0]) if counts else Fault.OK


@lru_cache(maxsize=8)
def _taper(n_samples: int) -> Float64Array:
    """A Tukey window with unit energy. SciPy's would make ``inspect`` slow to start."""
    from_edge = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(4 * from_edge / n_samples, 1)) ** 2
    return taper / np.linalg.norm(taper)


@dataclass(frozen=True, eq=False)
class Spectra:
    """Fourier coefficients, scaled so that their squared magnitude is in µV²/Hz."""

    coefficients: NDArray[np.complex128]  # (windows, channels, frequencies)
    freqs: Float64Array  # Hz

    @classmethod
    def from_signals(cls, signals: Float32Array, sfreq: float) -> Self:
        """``signals`` are (windows, channels, samples) in µV. Each loses its linear trend."""
        n_samples = signals.shape[-1]
        ramp, taper = np.linspace(-1, 1, n_samples), _taper(n_samples) * np.sqrt(2 / sfreq)
        freqs = np.fft.rfftfreq(n_samples, 1 / sfreq)
        freqs = freqs[: max(np.searchsorted(freqs, _MAX_FREQUENCY), 2)]
        coefficients = np.empty((*signals.shape[:-1], len(freqs)), complex)
        for window, out in zip(signals, coefficients, strict=True):  # in turn, to save memory
            x = window - window.mean(axis=-1, keepdims=True, dtype=float)
            x -= np.outer(x @ ramp / (ramp @ ramp), ramp)
            out[:] = np.fft.rfft(x * taper)[:, : len(freqs)]
        return cls(coefficients, freqs.astype(float))

    def band(self, low: float, high: float) -> NDArray[np.complex128]:
        """The coefficients in a band, or a single zero if the window resolves none of it."""
        first, end = np.searchsorted(self.freqs, (low, high))
        if first == end:
            return np.zeros((*self.coefficients.shape[:-1], 1), complex)
        return self.coefficients[..., first:end]

    def density(self, low: float, high: float) -> Float64Array:
        """The mean power density in a band, (windows, channels) in µV²/Hz."""
        return np.mean(np.abs(self.band(low, high)) ** 2, axis=-1)

    def amplitude(self, low: float, high: float) -> Float64Array:
        """The RMS amplitude in a band, (windows, channels) in µV."""
        return np.sqrt(np.sum(np.abs(self.band(low, high)) ** 2, axis=-1) * self.freqs[1])

    def covariance(self, low: float, high: float) -> Float64Array:
        """The covariance in a band, (windows, channels, channels) in µV²."""
        in_band = self.band(low, high)
        parts = np.concatenate([in_band.real, in_band.imag], axis=-1)
        return parts @ parts.swapaxes(-1, -2) * ((high - low) / in_band.shape[-1])

    def flatness(self) -> Float64Array:
        """(windows, channels): about 1 for white noise, and below 0.3 for EEG without muscle."""
        below = np.maximum(self.density(*LOW_BAND), self.density(*MOTOR_BAND))
        return self.density(*HIGH_BAND) / (below + 1e-30)


@dataclass(frozen=True, eq=False)
class SignalQuality:
    """Each array is (windows, channels)."""

    spectra: Spectra
    amplitude: Float64Array  # µV RMS, from 1 to 43 Hz
    flat: Float64Array  # the share of the window
    railed: Float64Array  # likewise
    faults: Faults

    @classmethod
    def measure(
        cls, signals: Float32Array, sfreq: float, is_missing: BoolArray | bool = False
    ) -> Self:
        """``signals`` are (windows, channels, samples) in µV, and 0 where ``is_missing``."""
        spectra = Spectra.from_signals(signals, sfreq)
        amplitude = spectra.amplitude(1, HIGH_BAND[1])
        flat, railed = _flat_and_railed_shares(signals, sfreq)
        lowest, highest = PLAUSIBLE_MICROVOLTS
        is_flat = (flat >= _MAX_FLAT_SHARE) | (amplitude < lowest)
        is_railed = railed >= _MAX_RAILED_SHARE
        is_active = ~(is_flat | is_railed)

        # The median over frequencies ignores rhythms and mains hum, and blinks lie below the band.
        noise_floor = np.median(np.abs(spectra.band(MOTOR_BAND[0], HIGH_BAND[1])), axis=-1)
        noise_floor /= np.sqrt(np.log(2))  # from the median of a Rayleigh variable to its RMS
        noise_limit = _NOISY_RATIO * _lower_median(noise_floor, is_active)
        is_noisy = noise_floor > np.maximum(noise_limit, _NOISY_DENSITY)
        is_noisy |= (noise_floor > _LOUD_DENSITY) & (spectra.flatness() > WHITE_FLATNESS / 2)
        is_noisy |= amplitude > highest
        weak_limit = _WEAK_RATIO * np.median(amplitude, axis=-1, keepdims=True)
        is_weak = amplitude < np.minimum(weak_limit, _WEAK_MICROVOLTS)

        conditions = [is_missing, is_flat, is_railed, is_weak, is_noisy]
        kinds = [Fault.MISSING, Fault.FLAT, Fault.RAILED, Fault.WEAK, Fault.NOISY]
        faults = np.select(conditions, kinds).astype(np.int8)
        return cls(spectra, amplitude, np.where(is_missing, 0, flat), railed, faults)

    @property
    def mains(self) -> Float64Array:
        """µV RMS within 1 Hz of 50 or 60 Hz, whichever is more. NaN if the rate is too low."""
        lines = [line for line in (50, 60) if line + 1 < self.spectra.freqs[-1]]
        levels = [self.spectra.amplitude(line - 1, line + 1) for line in lines]
        return np.max(levels, axis=0) if levels else np.full_like(self.amplitude, np.nan)


def _lower_median(values: Float64Array, is_counted: BoolArray) -> Float64Array:
    """(windows, 1). Of two channels it is the lower, so that one cannot hide its own noise."""
    ordered = np.sort(np.where(is_counted, values, np.inf), axis=-1)
    middle = np.maximum(is_counted.sum(axis=-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(ordered, middle, axis=-1)


def _flat_and_railed_shares(
    signals: Float32Array, sfreq: float
) -> tuple[Float64Array, Float64Array]:
    """A sample is railed if it and both neighbours equal the window's extreme, and is not flat."""
    n_samples = signals.shape[-1]
    length = min(max(round(_FLAT_BLOCK_SECONDS * sfreq), 2), n_samples)
    n_blocks = n_samples // length
    shape = *signals.shape[:-1], n_blocks, length
    blocks = signals[..., : n_blocks * length].reshape(shape)
    is_flat = (blocks == blocks[..., :1]).all(axis=-1)

    is_railed = np.zeros(signals.shape, bool)
    for extreme in (signals.min(axis=-1, keepdims=True), signals.max(axis=-1, keepdims=True)):
        at_extreme = signals == extreme
        is_railed[..., 1:-1] |= at_extreme[..., :-2] & at_extreme[..., 1:-1] & at_extreme[..., 2:]
    railed_blocks = is_railed[..., : n_blocks * length].reshape(shape)
    railed = (railed_blocks & ~is_flat[..., None]).mean(axis=(-2, -1))
    return is_flat.mean(axis=-1), railed
