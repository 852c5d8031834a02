"""A linear readout of the two hand areas' asymmetry in power (ERD), over time and frequency."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from sklearn.linear_model import LogisticRegression

from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.processing.filters import Signals

SFREQ = 125.0

_FRAME_LENGTH, _HOP_LENGTH = 62, 31  # samples: frames of 0.5 s that overlap by half
TAPER = np.hanning(_FRAME_LENGTH + 1)[:-1].astype(np.float32)
BINS = slice(4, 16)  # 8 to 30 Hz, in steps of 2
POWER_FLOOR = 0.2  # added before the logarithm, as a fraction of the frequency's mean power
# The weights have a Gaussian-process prior that is smooth in log time and in frequency.
_LOG_TIME_SCALE = 0.4  # so weights are similar within a factor of e^0.4 in time
_FREQUENCY_SCALE = 1.8  # Hz
PRIOR_VARIANCE = 16.0  # the logistic regression's C


def split_frames(signals: NDArray[Any]) -> NDArray[Any]:
    """(…, samples) → (…, frames, samples per frame)."""
    return sliding_window_view(signals, _FRAME_LENGTH, axis=-1)[..., ::_HOP_LENGTH, :]


def frame_powers(sources: Signals) -> Float32Array:
    """(…, samples) → (…, frames, frequencies)."""
    return np.abs(fft.rfft(split_frames(sources) * TAPER)[..., BINS]) ** 2


def asymmetry(sources: Signals) -> Float64Array:
    """(trials, frames, frequencies): log power on the left minus log power on the right."""
    power = frame_powers(sources)
    log_power = np.log(power + POWER_FLOOR * power.mean(axis=(1, 2), keepdims=True) + 1e-12)
    return (log_power[:, 0] - log_power[:, 1]).astype(float)


def fit_erd_readout(
    features: Float64Array, targets: NDArray[np.bool_], prior_variance: float
) -> Float64Array:
    """Fit weights (frames, frequencies) for the log odds of ``targets``."""
    _, n_frames, n_bins = features.shape
    basis = np.kron(*smooth_bases(n_frames, n_bins, shared_time_variance=1))
    basis /= n_frames * n_bins
    regression = LogisticRegression(C=prior_variance, fit_intercept=False, max_iter=1000)
    regression.fit(features.reshape(len(targets), -1) @ basis, targets)
    return (basis @ regression.coef_[0]).reshape(n_frames, n_bins)


def smooth_bases(
    n_frames: int, n_bins: int, shared_time_variance: float
) -> tuple[Float64Array, Float64Array]:
    """Square roots of the weights' prior covariances over time and over frequency."""
    seconds = (np.arange(n_frames) + 1) * _HOP_LENGTH / SFREQ
    time_basis = _prior_root(np.log(seconds + 0.3) / _LOG_TIME_SCALE, shared_time_variance)
    return time_basis, _prior_root(np.arange(n_bins) * 2 / _FREQUENCY_SCALE, shared_variance=0.3)


def _prior_root(positions: Float64Array, shared_variance: float) -> Float64Array:
    """A matrix square root of the prior covariance: an RBF kernel plus a constant."""
    covariance = np.exp(-0.5 * (positions[:, None] - positions) ** 2) + shared_variance
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def weights_for_length(n_frames: int, time_course: Float64Array) -> Float64Array:
    """Cut the weights to ``n_frames``, or repeat the last frame's, and keep their L1 norm."""
    weights = time_course[np.minimum(np.arange(n_frames), len(time_course) - 1)]
    return weights * (np.abs(time_course).sum() / np.abs(weights).sum())


def log_odds(sources: Signals, time_course: Float64Array) -> Float64Array:
    """The log odds of the left hand, (trials,)."""
    differences = asymmetry(sources)
    return np.tensordot(differences, weights_for_length(differences.shape[1], time_course), 2)
