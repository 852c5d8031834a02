"""A linear readout of band power, the part of ``pa-tcnet-tuned`` that needs few trials.

The features are the matrix logarithms of a trial's covariances in a few windows and bands, centred
on its subject. Many small ridge regressions, the experts, read them under different priors. The
experts are stacked by how well they predict held-out training subjects, so the window, the band
and the regularisation are never chosen by hand or on the test subject.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from pa_tcnet.tuned.mirror import Mirror
from physioprior.signals.arrays import BoolArray, Float64Array
from physioprior.signals.processing.alignment import band_covariances, whitening_matrix
from physioprior.signals.processing.filters import Signals

_WINDOWS = ((0.0, 1.0), (0.125, 1.0), (0.125, 0.625))  # start and end, as fractions of the trial
_BANDS = ((8.0, 30.0), (8.0, 13.0), (13.0, 30.0))  # Hz
_BAND_WEIGHTS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0.5, 0.5))  # an expert reads one such mix
_RIDGES = (3.0, 30.0)  # in units of the features' mean variance
SHRINKAGE = 0.1  # added to whitened covariances: a short, narrow band alone is singular
_MAX_FOLDS = 8
_STACKING_PENALTY = 200.0  # L2: a prior of about ±0.05 on each expert's weight


@dataclass(frozen=True)
class PowerReadout:
    sfreq: Float64Array  # scalar, Hz
    windows: Float64Array  # (windows, 2), fractions of the trial
    bands: Float64Array  # (bands, 2), Hz
    whiteners: Float64Array  # (bands, channels, channels), of the subject to be decoded
    weights: Float64Array  # (classes, windows, bands, channels, channels)
    bias: Float64Array  # (classes,)

    def logits(self, signals: Signals) -> Float64Array:
        """Map (trials, channels, samples) to (trials, classes)."""
        covariances = band_covariances(signals, float(self.sfreq), self.windows, self.bands)
        features = _whitened_logm(covariances, self.whiteners)
        return np.einsum("iwbcd,kwbcd->ik", features, self.weights) + self.bias

    def centred_on(self, signals: Signals) -> Self:
        """Return a copy that is centred on the subject of these trials."""
        covariances = band_covariances(signals, float(self.sfreq), self.windows, self.bands)
        _, whiteners, centre = _centred_features(covariances)
        return replace(self, whiteners=whiteners, bias=-np.tensordot(self.weights, centre, 4))

    def spatial_filters(self, per_class: int) -> Float64Array:
        """(classes × per_class, channels): the sources whose power falls most in each class."""
        vectors = np.linalg.eigh(self.weights.sum(axis=(1, 2))).eigenvectors
        return np.concatenate(vectors[..., :per_class].swapaxes(-1, -2))


def fit_power_readout(
    source: Signals,
    targets: NDArray[np.int64],
    subjects: NDArray[np.int64],
    target: Signals | None,
    sfreq: float,
    mirror: Mirror | None,
) -> PowerReadout:
    """Fit on ``source`` and centre on ``target``; without one, all trials share one centre."""
    features = band_covariances(source, sfreq, _WINDOWS, _BANDS)
    domains = np.zeros_like(subjects) if target is None else subjects
    for domain in np.unique(domains):
        in_domain = domains == domain
        features[in_domain], whiteners, centre = _centred_features(features[in_domain])
    if target is not None:
        _, whiteners, centre = _centred_features(band_covariances(target, sfreq, _WINDOWS, _BANDS))

    weights = _fit_stacked_experts(features, targets, _fold_masks(subjects, targets), mirror)
    bias = -np.einsum("wbcd,kwbcd->k", centre, weights)
    rate, windows, bands = (np.array(value, dtype=float) for value in (sfreq, _WINDOWS, _BANDS))
    return PowerReadout(rate, windows, bands, whiteners, weights, bias)


def _fit_stacked_experts(
    features: Float64Array,
    targets: NDArray[np.int64],
    folds: list[BoolArray],
    mirror: Mirror | None,
) -> Float64Array:
    """The stacked weights (classes, windows, bands, channels, channels) of all experts."""
    responses = np.eye(targets.max() + 1)[targets]  # (trials, classes)
    responses -= responses.mean(axis=0)
    experts, held_out_scores = [], []
    for window, band_weights in itertools.product(range(len(_WINDOWS)), _BAND_WEIGHTS):
        matrices = np.einsum("ibcd,b->icd", features[:, window], band_weights)
        fitted = _fit_experts(matrices, responses, mirror)
        scores = np.empty((len(fitted), *responses.shape))
        for held_out in folds:
            fold_experts = _fit_experts(matrices[~held_out], responses[~held_out], mirror)
            scores[:, held_out] = np.einsum(
                "icd,ekcd->eik", matrices[held_out], fold_experts, optimize=True
            )
        experts += [(window, band_weights, coefficients) for coefficients in fitted]
        held_out_scores.append(scores)

    weights = np.zeros((responses.shape[1], *features.shape[1:]))
    expert_weights = _stacking_weights(np.concatenate(held_out_scores), responses)
    for weight, (window, band_weights, coefficients) in zip(expert_weights, experts, strict=True):
        weights[:, window] += weight * np.einsum("b,kcd->kbcd", band_weights, coefficients)
    return weights


def _centred_features(covariances: Float64Array) -> tuple[Float64Array, Float64Array, Float64Array]:
    """One subject's features with zero mean, the whiteners, and the mean that was removed."""
    whiteners = np.stack([whitening_matrix(band) for band in covariances[:, 0].swapaxes(0, 1)])
    features = _whitened_logm(covariances, whiteners)
    centre = features.mean(axis=0)
    return features - centre, whiteners, centre


def _whitened_logm(covariances: Float64Array, whiteners: Float64Array) -> Float64Array:
    values, vectors = np.linalg.eigh(whiteners @ covariances @ whiteners)
    logs = np.log(np.maximum(values, 0) + SHRINKAGE)
    return (vectors * logs[..., None, :]) @ vectors.swapaxes(-1, -2)


def _fold_masks(subjects: NDArray[np.int64], targets: NDArray[np.int64]) -> list[BoolArray]:
    """Hold out whole subjects or, with fewer than three, trials stratified by class."""
    units = subjects if subjects.max() >= 2 else np.argsort(np.argsort(targets, kind="stable"))
    return [units % _MAX_FOLDS == fold for fold in np.unique(units % _MAX_FOLDS)]


def _fit_experts(
    matrices: Float64Array, responses: Float64Array, mirror: Mirror | None
) -> Float64Array:
    """Weights (experts, classes, channels, channels) for ``matrices`` (trials, channels, channels).

    There are three kinds of expert: a full matrix; two spatial filters, one for each hand area;
    and a diagonal matrix, which reads only the channels' powers.
    """
    if mirror:
        mirrored = matrices[:, mirror.channels][:, :, mirror.channels]
        matrices = np.concatenate([matrices, mirrored])
        responses = np.concatenate([responses, responses[:, mirror.classes]])
    channels = matrices.shape[-1]
    rows, columns = np.triu_indices(channels)
    scale = np.where(rows == columns, 1, np.sqrt(2))  # keeps the matrices' inner product
    full = np.empty((len(_RIDGES), responses.shape[1], channels, channels))
    solutions = _ridge(matrices[:, rows, columns] * scale, responses) / scale
    full[..., rows, columns] = full[..., columns, rows] = solutions

    values, vectors = np.linalg.eigh(full)
    values[..., 1:-1] = 0
    two_filters = (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)
    diagonal = _ridge(np.einsum("icc->ic", matrices), responses)[..., None] * np.eye(channels)
    return np.concatenate([full, two_filters, diagonal])


def _ridge(x: Float64Array, y: Float64Array) -> Float64Array:
    """Coefficients (ridges, outputs, features), through the smaller of the two Gram matrices."""
    is_wide = x.shape[1] > len(x)
    gram = x @ x.T if is_wide else x.T @ x
    ridge_unit = (np.trace(gram) / x.shape[1] + 1e-12) * np.eye(len(gram))
    right_side = y if is_wide else x.T @ y
    solved = [
        linalg.cho_solve(linalg.cho_factor(gram + ridge * ridge_unit), right_side).T
        for ridge in _RIDGES
    ]
    return np.stack(solved) @ x if is_wide else np.stack(solved)


def _stacking_weights(held_out: Float64Array, responses: Float64Array) -> Float64Array:
    """Non-negative weights that turn the experts' scores (experts, trials, classes) into logits."""
    std = held_out.std(axis=(1, 2)) + 1e-12
    scores = held_out / std[:, None, None]
    labels = responses.argmax(axis=1)
    # Shrinking towards a small, equal weight spreads the weight over similar experts, and keeps a
    # usable readout when the training data are too few to prefer any.
    prior = 0.1 / len(scores)

    def loss_and_gradient(weights: Float64Array) -> tuple[float, Float64Array]:
        log_p = special.log_softmax(np.tensordot(weights, scores, 1), axis=1)
        error = np.exp(log_p) - np.eye(responses.shape[1])[labels]
        nll = -log_p[np.arange(len(labels)), labels].sum()
        loss = nll + _STACKING_PENALTY * np.sum((weights - prior) ** 2)
        return loss, np.tensordot(scores, error, 2) + 2 * _STACKING_PENALTY * (weights - prior)

    start = np.full(len(scores), prior)
    bounds = [(prior / 10, None)] * len(scores)
    result = optimize.minimize(loss_and_gradient, start, jac=True, bounds=bounds, method="L-BFGS-B")
    return result.x / std
