"""Euclidean alignment: whiten each subject by their own mean covariance. It needs no labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.processing.filters import Signals

Matrices = NDArray[np.float64]  # (..., channels, channels)


def covariances(signals: Signals) -> Matrices:
    """One covariance per trial of zero-mean signals."""
    return (signals @ signals.swapaxes(-1, -2)).astype(np.float64) / signals.shape[-1]


def whitener(trial_covariances: Matrices) -> Matrices:
    """The inverse square root of the mean of (trials, channels, channels) covariances.

    A trial with over three times the median power counts as if it had just that, so that one
    artefact cannot set the reference. Empty directions, as after an average reference or on a
    flat channel, are not blown up.
    """
    power = np.trace(trial_covariances, axis1=1, axis2=2)
    if not power.any():
        return np.eye(trial_covariances.shape[-1])
    limit = 3 * np.median(power[power > 0])
    mean = np.mean(trial_covariances * (limit / np.maximum(power, limit))[:, None, None], axis=0)
    values, vectors = np.linalg.eigh(mean)
    return (vectors / np.sqrt(values + 1e-4 * values.mean())) @ vectors.T


def align(signals: Signals, groups: NDArray[Any]) -> Signals:
    """Whiten each group of trials by its own :func:`whitener`."""
    aligned = np.empty_like(signals)
    for group in np.unique(groups):
        own = signals[groups == group]
        aligned[groups == group] = whitener(covariances(own)).astype(np.float32) @ own
    return aligned
