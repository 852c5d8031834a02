"""Euclidean alignment: whiten each subject by their own mean covariance. It needs no labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from physioprior.signals.processing.filters import Signals

Matrices = NDArray[np.float64]  # (..., channels, channels)


def covariances(signals: Signals) -> Matrices:
    """One covariance per trial of zero-mean signals."""
    return (signals @ signals.swapaxes(-1, -2)).astype(np.float64) / signals.shape[-1]


def band_covariances(signals: Signals, sfreq: float, windows: Any, bands: Any) -> Matrices:
    """(trials, windows, bands, channels, channels), from the Fourier coefficients in each band.

    ``windows`` are pairs of shares of the trial, and ``bands`` pairs in Hz.
    """
    trials, channels, samples = signals.shape
    out = np.empty((trials, len(windows), len(bands), channels, channels))
    for w, (start, stop) in enumerate(windows):
        piece = signals[..., round(start * samples) : round(stop * samples)]
        spectrum = np.ascontiguousarray(fft.rfft(piece, norm="forward"))
        parts = spectrum.view(spectrum.real.dtype)  # real and imaginary, in turn
        hertz = np.fft.rfftfreq(piece.shape[-1], 1 / sfreq)
        for b, (low, high) in enumerate(bands):
            first, end = 2 * np.searchsorted(hertz, (low, high))
            out[:, w, b] = parts[..., first:end] @ parts[..., first:end].swapaxes(-1, -2)
    return out


def whitener(trial_covariances: Matrices, floor: float = 1e-4) -> Matrices:
    """The inverse square root of the mean of (trials, channels, channels) covariances.

    A trial with over three times the median power counts as if it had just that, so that one
    artefact cannot set the reference. Empty directions, as after an average reference or on a
    flat channel, are not blown up: each gains ``floor`` times the mean power.
    """
    power = np.trace(trial_covariances, axis1=1, axis2=2)
    if not power.any():
        return np.eye(trial_covariances.shape[-1])
    limit = 3 * np.median(power[power > 0])
    mean = np.mean(trial_covariances * (limit / np.maximum(power, limit))[:, None, None], axis=0)
    values, vectors = np.linalg.eigh(mean)
    return (vectors / np.sqrt(values + floor * values.mean())) @ vectors.T


def align(signals: Signals, groups: NDArray[Any]) -> Signals:
    """Whiten each group of trials by its own :func:`whitener`."""
    aligned = np.empty_like(signals)
    for group in np.unique(groups):
        group_signals = signals[groups == group]
        aligned[groups == group] = (
            whitener(covariances(group_signals)).astype(np.float32) @ group_signals
        )
    return aligned
