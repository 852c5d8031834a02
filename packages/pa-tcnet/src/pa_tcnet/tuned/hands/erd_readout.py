"""A linear readout of when, and at which frequencies, one hand area's rhythms are the weaker."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from sklearn.linear_model import LogisticRegression

from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.filters import Signals

SFREQ = 125.0

_FRAME, _HOP = 62, 31  # samples
TAPER = np.hanning(_FRAME + 1)[:-1].astype(np.float32)
BINS = slice(4, 16)  # 8 to 30 Hz, in steps of 2
FLOOR = 0.2  # of a frequency's mean power in the trial
# The prior: weights are alike within a factor of e^0.4 in time, and within 1.8 Hz.
_TIMES, _HERTZ, _STRENGTH = 0.4, 1.8, 16.0


def frames(signals: NDArray[Any]) -> NDArray[Any]:
    """(…, samples) → (…, frames, samples of one)."""
    return sliding_window_view(signals, _FRAME, axis=-1)[..., ::_HOP, :]


def asymmetry(sources: Signals) -> Float64Array:
    """(trials, frames, frequencies): log power on the left less that on the right."""
    power = np.abs(fft.rfft(frames(sources) * TAPER)[..., BINS]) ** 2
    logs = np.log(power + FLOOR * power.mean(axis=(1, 2), keepdims=True) + 1e-12)
    return (logs[:, 0] - logs[:, 1]).astype(float)


def fit_erd_readout(
    asymmetries: Float64Array, is_left: NDArray[np.bool_], copies: int
) -> Float64Array:
    """Weights (frames, frequencies), from so many ``copies`` of each trial."""
    _, frames, bins = asymmetries.shape
    seconds = (np.arange(frames) + 1) * _HOP / SFREQ
    basis = np.kron(_smooth(np.log(seconds + 0.3) / _TIMES, 1), _smooth(np.r_[:bins] * 2 / _HERTZ))
    basis /= frames * bins
    regression = LogisticRegression(C=_STRENGTH / copies, fit_intercept=False, max_iter=1000)
    regression.fit(asymmetries.reshape(len(is_left), -1) @ basis, is_left)
    return (basis @ regression.coef_[0]).reshape(frames, bins)


def _smooth(places: Float64Array, common: float = 0.3) -> Float64Array:
    """A root of the prior covariance of weights at these places."""
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (places[:, None] - places) ** 2) + common)
    return vectors * np.sqrt(np.maximum(values, 0))


def weights_for(count: int, course: Float64Array) -> Float64Array:
    """For so many frames. A longer trial than in training keeps the last weights."""
    weights = course[np.minimum(np.arange(count), len(course) - 1)]
    return weights * (np.abs(course).sum() / np.abs(weights).sum())


def log_odds(sources: Signals, course: Float64Array) -> Float64Array:
    """(trials,), for the left hand."""
    differences = asymmetry(sources)
    return np.tensordot(differences, weights_for(differences.shape[1], course), 2)
