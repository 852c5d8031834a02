"""Calibrating a fitted model's logits for one person.

Without labels, the logits are centred, so that no class is favoured in the person's average trial.
Labels add a Gaussian process classifier, whose prior mean is those logits. It can rescale them, and
it reads the person's covariances in a few time windows and frequency bands. So a few or noisy
labels change the model a little, and many or clear ones can overrule it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from physioprior.models.model_file import ModelFile
from physioprior.signals.arrays import Float64Array
from physioprior.signals.electrodes import contralateral_indices
from physioprior.signals.processing.alignment import band_covariances, whitening_matrix
from physioprior.signals.processing.filters import Bands, Signals

Targets = NDArray[np.int64]

MOTOR_BANDS = ((8, 10), (10, 12), (12, 15), (15, 20), (20, 25), (25, 30))  # Hz

POWER_FLOOR = 0.1  # added to whitened powers, before their logarithm

_WINDOWS = ((0.1, 0.4), (0.4, 1.0))  # as fractions of the trial

# The prior of the Gaussian process. Its values are heuristics.
_GAIN_STD, _OFFSET_STD = 0.4, 0.1  # of the changes to the logits' gain and offset
# Candidates for the standard deviation of what the covariances add to a logit, and their prior
# probabilities. The result is averaged over them, weighted by the evidence.
_SCALES, _SCALE_PRIORS = (0.2, 0.45, 0.9, 1.8), (0.4, 0.3, 0.2, 0.1)
_WINDOW_CORRELATION = 0.7  # of a weight, between the two windows
# The standard deviation of the weights for channel pairs, and of the part of the weights that is
# symmetric between the hemispheres. Other weights have 1.
_PAIR_STD, _SYMMETRIC_STD = 0.7, 0.5

_N_ITERATIONS = 60  # to find the posterior mode
_MAX_BASIS_TRIALS = 400


@dataclass(frozen=True, eq=False)
class CalibrationSignals:
    """The signals from which a calibration with labels takes its band covariances."""

    signals: Signals
    sfreq: float
    ch_names: Sequence[str] | None
    bands: Bands = MOTOR_BANDS


@dataclass(frozen=True, eq=False)
class Calibration:
    """The field names are keys in model files. Without labels, only the first two are set."""

    mixing: Float64Array  # (classes, classes)
    bias: Float64Array  # (classes,)
    windows: Float64Array | None = None  # (windows, 2), as fractions of the trial
    bands: Float64Array | None = None  # (bands, 2), Hz
    whiteners: Float64Array | None = None  # (bands, channels, channels)
    weights: Float64Array | None = None  # (classes, windows, bands, channels, channels)

    @classmethod
    def fit(
        cls, logits: Float64Array, rhythms: CalibrationSignals, targets: Targets | None
    ) -> Self:
        """``logits`` are (trials, classes). Without ``targets``, classes must be balanced."""
        n_trials, n_classes = logits.shape
        centring = np.eye(n_classes) - 1 / n_classes  # softmax ignores a constant in all logits
        if targets is None:
            return cls(centring, -logits.mean(axis=0) @ centring)

        windows, bands = np.array(_WINDOWS), np.array(rhythms.bands, float)
        covariances = band_covariances(rhythms.signals, rhythms.sfreq, windows, bands)
        band_means = covariances.mean(axis=1).swapaxes(0, 1)
        whiteners = np.stack([whitening_matrix(band) for band in band_means])
        features = _features(covariances, whiteners)
        trial_weights = 1 / (n_classes * np.bincount(targets)[targets])  # each class counts alike
        mean_logits = trial_weights @ logits
        mean_features = np.tensordot(trial_weights, features, 1)
        prior_mean, features = (logits - mean_logits) @ centring, features - mean_features

        # Nyström's method: the process is written in a basis of a limited number of trials, so
        # that its cost grows linearly with the labels. With fewer trials than that, it is exact.
        basis = _basis(features, targets)
        weighted_basis = _times_prior_covariance(basis, contralateral_indices(rhythms.ch_names))
        flat_weighted = weighted_basis.reshape(len(basis), -1)
        values, vectors = np.linalg.eigh(basis.reshape(len(basis), -1) @ flat_weighted.T)
        is_kept = values > 1e-10 * max(values[-1], 1e-12)
        to_orthonormal = vectors[:, is_kept] / np.sqrt(values[is_kept])
        coordinates = features.reshape(n_trials, -1) @ flat_weighted.T @ to_orthonormal
        variance = np.sum(coordinates**2) / n_trials + 1e-12

        # The posterior is linear in the logits and the features, so it is stored as weights.
        duals, scaled_duals = _posterior(prior_mean, coordinates / np.sqrt(variance), targets)
        mixing = centring @ (np.eye(n_classes) + _GAIN_STD**2 * prior_mean.T @ duals)
        coefficients = (to_orthonormal @ (coordinates.T @ scaled_duals)).T / variance
        weights = np.tensordot(coefficients, weighted_basis, 1)
        bias = _OFFSET_STD**2 * duals.sum(axis=0) - mean_logits @ mixing
        bias -= np.tensordot(weights, mean_features, 4)
        return cls(mixing, bias, windows, bands, whiteners, weights)

    def __call__(self, logits: Float64Array, rhythms: CalibrationSignals) -> Float64Array:
        logits = logits @ self.mixing + self.bias
        if self.weights is None or self.whiteners is None:
            return logits
        covariances = band_covariances(rhythms.signals, rhythms.sfreq, self.windows, self.bands)
        features = _features(covariances, self.whiteners).reshape(len(logits), -1)
        return logits + features @ self.weights.reshape(len(self.bias), -1).T

    def export(self, file: ModelFile) -> None:
        arrays = {name: value for name, value in vars(self).items() if value is not None}
        file.put("calibration", arrays)

    @classmethod
    def restore(cls, file: ModelFile) -> Self:
        return cls(**file.get("calibration"))


def _features(covariances: Float64Array, whiteners: Float64Array) -> Float64Array:
    """Log powers on the diagonal and correlations off it: a cheap approximation of ``logm``."""
    whitened = whiteners @ covariances @ whiteners
    powers = np.einsum("...cc->...c", whitened) + POWER_FLOOR
    features = whitened / np.sqrt(powers[..., :, None] * powers[..., None, :])
    np.einsum("...cc->...c", features)[:] = np.log(powers)
    return features


def _basis(features: Float64Array, targets: Targets) -> Float64Array:
    """All trials' features, or those of a random sample and each class's mean."""
    if len(features) <= _MAX_BASIS_TRIALS:
        return features
    one_hot = np.eye(targets.max() + 1)[targets]  # (trials, classes)
    means = np.tensordot((one_hot / one_hot.sum(axis=0)).T, features, 1)
    sample = np.random.default_rng(0).choice(len(features), _MAX_BASIS_TRIALS, replace=False)
    return np.concatenate([means, features[sample]])


def _times_prior_covariance(
    features: Float64Array, contralateral: list[int] | None
) -> Float64Array:
    """Multiply features (trials, windows, bands, channels, channels) by the weights' covariance.

    Pairs outnumber channels, so each pair counts for less on a large montage.
    """
    n_chans = features.shape[-1]
    x = features + _WINDOW_CORRELATION * features[:, ::-1]
    x *= np.maximum(np.eye(n_chans), _PAIR_STD**2 * min(1, 3 / n_chans))
    if contralateral is None:
        return x
    return x - (1 - _SYMMETRIC_STD**2) * (x + x[..., contralateral, :][..., contralateral]) / 2


def _posterior(
    prior_mean: Float64Array, coordinates: Float64Array, targets: Targets
) -> tuple[Float64Array, Float64Array]:
    """The dual variables (trials, classes), and those times the squared scale.

    Both are averaged over ``_SCALES``.
    """
    fixed = np.c_[_GAIN_STD * prior_mean, np.full(len(prior_mean), _OFFSET_STD)]
    designs = (np.c_[fixed, scale * coordinates] for scale in _SCALES)
    modes = [_posterior_mode(prior_mean, design, targets) for design in designs]
    duals, log_evidence = (np.array(parts) for parts in zip(*modes, strict=True))
    posterior = special.softmax(log_evidence + np.log(_SCALE_PRIORS))
    return np.tensordot(posterior, duals, 1), np.tensordot(posterior * np.square(_SCALES), duals, 1)


def _posterior_mode(
    prior_mean: Float64Array, design: Float64Array, targets: Targets
) -> tuple[Float64Array, float]:
    """The duals of the likeliest logits ``prior_mean + kernel @ duals``, and Laplace's evidence.

    The kernel is ``design @ design.T``, which is never formed (Woodbury's identity).
    Softmax's curvature is at most ½ (Böhning), so steps with that bound converge from anywhere.
    """
    identity, n_classes = np.eye(design.shape[1]), prior_mean.shape[1]
    one_hot, duals = np.eye(n_classes)[targets], np.zeros_like(prior_mean)
    inverse, shift = np.linalg.inv(design.T @ design + 2 * identity), np.zeros_like(prior_mean)
    for _ in range(_N_ITERATIONS):
        logits = prior_mean + shift
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        working = shift + 2 * (one_hot - odds / odds.sum(axis=1, keepdims=True))
        shift = design @ (inverse @ (design.T @ working))
        duals = (working - shift) / 2
    log_p = special.log_softmax(prior_mean + shift, axis=1)
    curvature = (1 - np.exp(2 * log_p).sum(axis=1)) / (n_classes - 1)  # of each trial
    log_det = (n_classes - 1) * np.linalg.slogdet(identity + (design.T * curvature) @ design)[1]
    return duals, float((one_hot * log_p).sum() - ((duals * shift).sum() + log_det) / 2)
