"""The paper's preprocessing, which treats each channel of each trial separately."""

import numpy as np
import pywt
from scipy import signal

from physioprior.signals.processing.filters import Signals, band_pass

SFREQ = 128.0
MIN_SAMPLES = 128  # samples

# A cubic Savitzky-Golay filter of 2 s, which follows the signal below 0.5 Hz
TREND_FILTER = signal.savgol_coeffs(257, 3).astype(np.float32)
WAVELET, _LEVELS = "db4", 5
OUTLIER_THRESHOLD = 4 / 0.6745  # four robust standard deviations, in median absolute values
FLAT_THRESHOLD = 1e-5  # as a fraction of the largest standard deviation among the channels
_CHUNK_SIZE = 32  # trials


def detrend(x: Signals) -> Signals:
    """Subtract a Savitzky-Golay trend."""
    padded = np.pad(
        x, [(0, 0), (0, 0), (len(TREND_FILTER) // 2,) * 2], "reflect", reflect_type="odd"
    )
    return x - signal.fftconvolve(padded, TREND_FILTER[None, None], "valid", axes=-1)


def wavelet_levels(samples: int) -> int:
    return min(_LEVELS, pywt.dwt_max_level(samples, WAVELET))


def clip_wavelet_outliers(x: Signals) -> Signals:
    """Clip wavelet coefficients to the usual range of their level, which suppresses blinks."""
    clipped = []
    for coefficients in pywt.wavedec(x, WAVELET, level=wavelet_levels(x.shape[-1])):
        limit = OUTLIER_THRESHOLD * np.median(np.abs(coefficients), axis=-1, keepdims=True)
        clipped.append(coefficients.clip(-limit, limit))
    return pywt.waverec(clipped, WAVELET)[..., : x.shape[-1]]


def z_score(x: Signals) -> Signals:
    """Standardise each channel. A flat one becomes 0, since it holds only rounding errors."""
    x = x - x.mean(axis=-1, keepdims=True)
    std = x.std(axis=-1, keepdims=True)
    return x / np.where(std > FLAT_THRESHOLD * std.max(axis=1, keepdims=True), std, np.inf)


def preprocess(
    signals: Signals, band: tuple[float, float] | None, remove_artefacts: bool
) -> Signals:
    """(trials, channels, samples) at 128 Hz → z-scores."""
    out = np.empty_like(signals)
    for start in range(0, len(signals), _CHUNK_SIZE):
        x = signals[start : start + _CHUNK_SIZE]
        if remove_artefacts:
            x = clip_wavelet_outliers(detrend(x))
        if band:
            x = band_pass(x, SFREQ, band)
        out[start : start + _CHUNK_SIZE] = z_score(x)
    return out
