"""Preprocessing. Every step sees one trial alone, so none can leak across a split."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from physioprior.errors import InputError

Bands = Sequence[Sequence[float]]  # each one's edges in Hz
Signals = NDArray[np.float32]  # (trials, channels, samples)

_CHUNK = 64  # trials filtered at once, in float64


def _ratio(sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / sfreq).limit_denominator(2048)


def resample(signals: Signals, sfreq: float, new_sfreq: float) -> Signals:
    ratio = _ratio(sfreq, new_sfreq)
    if ratio == 1:
        return signals
    # Without its mean: the polyphase filter would turn a large offset into a tone.
    mean = signals.mean(axis=-1, keepdims=True)
    centred = signal.resample_poly(signals - mean, *ratio.as_integer_ratio(), -1, padtype="reflect")
    return centred + mean


def check_band(band: tuple[float, float], sfreq: float) -> None:
    low, high = band
    if not 0 < low < high < sfreq / 2:
        raise InputError(
            f"The band {low:g}–{high:g} Hz does not fit a rate of {sfreq:g} Hz. Check sfreq, or "
            f"choose a band between 0 and {sfreq / 2:g} Hz."
        )


def band_pass(signals: Signals, sfreq: float, band: tuple[float, float]) -> Signals:
    """A zero-phase Butterworth filter of order 4 along the last axis; ``band`` is in Hz."""
    check_band(band, sfreq)
    sections = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    padding = min(signals.shape[-1] - 1, round(3 * sfreq / band[0]))
    return signal.sosfiltfilt(sections, signals, padlen=padding)


@dataclass(frozen=True)
class Preprocessing:
    """Band-pass (Hz, or None), resample to ``sfreq``, re-reference, remove each channel's mean."""

    band: tuple[float, float] | None
    sfreq: float
    average_reference: bool = False  # it costs a small montage much of its spatial information

    def length(self, samples: int, sfreq: float) -> int:
        """How many samples :meth:`apply` makes of so many at the rate ``sfreq``."""
        return -(-samples * _ratio(sfreq, self.sfreq) // 1)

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
