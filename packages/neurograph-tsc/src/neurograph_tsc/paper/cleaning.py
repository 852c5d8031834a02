"""The paper's preprocessing, which treats each channel of each trial separately."""

import numpy as np
import pywt
from scipy import signal

from physioprior.kernels import iir
from physioprior.signals.processing.filters import Signals, band_pass, filtfilt, trial_chunks

SFREQ = 128.0
MIN_SAMPLES = 128  # samples

# A cubic Savitzky-Golay filter of 2 s, which follows the signal below 0.5 Hz
TREND_FILTER = signal.savgol_coeffs(257, 3).astype(np.float32)
WAVELET, _LEVELS = "db4", 5
OUTLIER_THRESHOLD = 4 / 0.6745  # four robust standard deviations, in median absolute values
FLAT_THRESHOLD = 1e-5  # as a fraction of the largest standard deviation among the channels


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
        # NumPy sorts with SIMD, several times faster than its median selects.
        count, magnitudes = coefficients.shape[-1], np.sort(np.abs(coefficients))
        median = magnitudes[..., (count - 1) // 2 : count // 2 + 1].mean(axis=-1, keepdims=True)
        limit = OUTLIER_THRESHOLD * median
        clipped.append(coefficients.clip(-limit, limit))
    return pywt.waverec(clipped, WAVELET)[..., : x.shape[-1]]


def z_score(x: Signals) -> Signals:
    """Standardise each channel. A flat one becomes 0, since it holds only rounding errors."""
    x = x - x.mean(axis=-1, keepdims=True)
    std = x.std(axis=-1, keepdims=True)
    return x / np.where(std > FLAT_THRESHOLD * std.max(axis=1, keepdims=True), std, np.inf)


def preprocess(
    signals: Signals,
    band: tuple[float, float] | None,
    remove_artefacts: bool,
    kernels: str = "auto",
) -> Signals:
    """(trials, channels, samples) at 128 Hz → z-scores."""
    out = np.empty_like(signals)
    for chunk in trial_chunks(signals):
        x = signals[chunk]
        if remove_artefacts:
            x = clip_wavelet_outliers(detrend(x))
        if band:
            x = band_pass(x, SFREQ, band, iir.filtfilt if kernels == "auto" else filtfilt)
        out[chunk] = z_score(x)
    return out
