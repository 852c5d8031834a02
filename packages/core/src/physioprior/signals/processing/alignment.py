"""Euclidean alignment: whiten each subject by their own mean covariance. It needs no labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from physioprior.signals.processing.filters import Signals

Matrices = NDArray[np.float64]  # (..., channels, channels)


def covariances(signals: Signals) -> Matrices:
    """Return the covariance matrix of each trial. The signals must have zero mean."""
    return (signals @ signals.swapaxes(-1, -2)).astype(np.float64) / signals.shape[-1]


def band_covariances(signals: Signals, sfreq: float, windows: Any, bands: Any) -> Matrices:
    """Return (trials, windows, bands, channels, channels), from the Fourier coefficients.

    Each window is a start and a stop, as fractions of the trial. Each band is two edges in Hz.
    """
    n_trials, n_channels, n_samples = signals.shape
    out = np.empty((n_trials, len(windows), len(bands), n_channels, n_channels))
    for w, (start, stop) in enumerate(windows):
        segment = signals[..., round(start * n_samples) : round(stop * n_samples)]
        spectrum = np.ascontiguousarray(fft.rfft(segment, norm="forward"))
        interleaved = spectrum.view(spectrum.real.dtype)  # real and imaginary parts alternate
        freqs = np.fft.rfftfreq(segment.shape[-1], 1 / sfreq)
        for b, (low, high) in enumerate(bands):
            first, end = 2 * np.searchsorted(freqs, (low, high))
            in_band = interleaved[..., first:end]
            out[:, w, b] = in_band @ in_band.swapaxes(-1, -2)
    return out


def whitening_matrix(trial_covariances: Matrices, floor: float = 1e-4) -> Matrices:
    """Return the inverse square root of the mean of (trials, channels, channels) covariances.

    A trial's power is capped at three times the median, so that one artefact cannot dominate the
    mean. `floor` times the mean eigenvalue is added to each eigenvalue, so that directions without
    power, as after an average reference or on a flat channel, are not amplified without limit.
    """
    power = np.trace(trial_covariances, axis1=1, axis2=2)
    if not power.any():
        return np.eye(trial_covariances.shape[-1])
    limit = 3 * np.median(power[power > 0])
    weights = limit / np.maximum(power, limit)
    values, vectors = np.linalg.eigh(np.mean(trial_covariances * weights[:, None, None], axis=0))
    return (vectors / np.sqrt(values + floor * values.mean())) @ vectors.T


def align(signals: Signals, groups: NDArray[Any]) -> Signals:
    """Whiten each group of trials by its own mean covariance."""
    aligned = np.empty_like(signals)
    for group in np.unique(groups):
        group_signals = signals[groups == group]
        whitening = whitening_matrix(covariances(group_signals)).astype(np.float32)
        aligned[groups == group] = whitening @ group_signals
    return aligned
