"""The paper's preprocessing. Every step sees one channel of one trial."""

import numpy as np
import pywt
from scipy import signal

from physioprior.signals.processing.filters import Signals, band_pass

SFREQ = 128.0
SHORTEST = 128  # samples

TREND = signal.savgol_coeffs(257, 3).astype(np.float32)  # 2 s: it follows what is under 0.5 Hz
WAVELET, _LEVELS = "db4", 5
OUTLIER = 4 / 0.6745  # four robust standard deviations, in median absolute values
FLAT = 1e-5  # of the widest channel's spread
_CHUNK = 32  # trials


def detrended(x: Signals) -> Signals:
    """Less a Savitzky-Golay trend."""
    padded = np.pad(x, [(0, 0), (0, 0), (len(TREND) // 2,) * 2], "reflect", reflect_type="odd")
    return x - signal.fftconvolve(padded, TREND[None, None], "valid", axes=-1)


def levels(samples: int) -> int:
    return min(_LEVELS, pywt.dwt_max_level(samples, WAVELET))


def without_outliers(x: Signals) -> Signals:
    """Wavelet coefficients are cut back to the usual range of their level, and blinks with them."""
    parts = pywt.wavedec(x, WAVELET, level=levels(x.shape[-1]))
    limits = (OUTLIER * np.median(np.abs(part), axis=-1, keepdims=True) for part in parts)
    clipped = [part.clip(-limit, limit) for part, limit in zip(parts, limits, strict=True)]
    return pywt.waverec(clipped, WAVELET)[..., : x.shape[-1]]


def z_scored(x: Signals) -> Signals:
    """A flat channel stays 0: all that it has left is rounding."""
    x = x - x.mean(axis=-1, keepdims=True)
    spread = x.std(axis=-1, keepdims=True)
    return x / np.where(spread > FLAT * spread.max(axis=1, keepdims=True), spread, np.inf)


def cleaned(signals: Signals, band: tuple[float, float] | None, remove_artefacts: bool) -> Signals:
    """(trials, channels, samples) at 128 Hz → z-scores."""
    out = np.empty_like(signals)
    for start in range(0, len(signals), _CHUNK):
        x = signals[start : start + _CHUNK]
        x = without_outliers(detrended(x)) if remove_artefacts else x
        out[start : start + _CHUNK] = z_scored(band_pass(x, SFREQ, band) if band else x)
    return out
