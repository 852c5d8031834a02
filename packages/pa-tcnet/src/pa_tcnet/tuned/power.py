"""A linear readout of band power, the part of ``pa-tcnet-tuned`` that needs few trials.

A trial is described by the matrix logarithms of its covariances in a few windows and bands, each
centred on its subject. Many small ridge regressions read these under different priors. Their
shares are set by how well each predicts training subjects that it was not fitted on, so the
window, the band and the regularisation are never chosen by hand or on the test subject.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from pa_tcnet.tuned.mirror import Mirror
from physioprior.signals.arrays import BoolArray, Float64Array
from physioprior.signals.processing.alignment import band_covariances, whitener
from physioprior.signals.processing.filters import Signals

_WINDOWS = ((0.0, 1.0), (0.125, 1.0), (0.125, 0.625))  # shares of the trial
_BANDS = ((8.0, 30.0), (8.0, 13.0), (13.0, 30.0))  # Hz
_BLENDS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0.5, 0.5))  # of the bands, read by one regression
_RIDGES = (3.0, 30.0)  # in units of the features' mean variance
SHRINKAGE = 0.1  # added to whitened covariances: a short, narrow band alone is singular
_MOST_FOLDS = 8
_PULL = 200.0  # a prior of about ±0.05 on each expert's share


@dataclass(frozen=True)
class PowerReadout:
    sfreq: Float64Array  # scalar, Hz
    windows: Float64Array  # (windows, 2), shares of the trial
    bands: Float64Array  # (bands, 2), Hz
    whiteners: Float64Array  # (bands, channels, channels), of the subject to be decoded
    weights: Float64Array  # (classes, windows, bands, channels, channels)
    bias: Float64Array  # (classes,)

    def logits(self, signals: Signals) -> Float64Array:
        """Map (trials, channels, samples) to (trials, classes)."""
        spectra = band_covariances(signals, float(self.sfreq), self.windows, self.bands)
        features = _logarithms(spectra, self.whiteners)
        return np.einsum("iwbcd,kwbcd->ik", features, self.weights) + self.bias

    def centred_on(self, signals: Signals) -> Self:
        """For the person whose trials these are."""
        spectra = band_covariances(signals, float(self.sfreq), self.windows, self.bands)
        _, whiteners, centre = _centred(spectra)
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
        features[domains == domain], whiteners, centre = _centred(features[domains == domain])
    if target is not None:
        _, whiteners, centre = _centred(band_covariances(target, sfreq, _WINDOWS, _BANDS))

    wanted = np.eye(targets.max() + 1)[targets]  # (trials, classes)
    wanted -= wanted.mean(axis=0)
    folds = _folds(subjects, targets)
    experts, held_out = [], []
    for window, blend in itertools.product(range(len(_WINDOWS)), _BLENDS):
        view = np.einsum("ibcd,b->icd", features[:, window], blend)
        fitted = _regressions(view, wanted, mirror)
        scores = np.empty((len(fitted), *wanted.shape))
        for inside in folds:
            rest = _regressions(view[~inside], wanted[~inside], mirror)
            scores[:, inside] = np.einsum("icd,ekcd->eik", view[inside], rest, optimize=True)
        experts += [(window, blend, matrices) for matrices in fitted]
        held_out.append(scores)

    weights = np.zeros((wanted.shape[1], *centre.shape))
    shares = _stack(np.concatenate(held_out), wanted)
    for share, (window, blend, matrices) in zip(shares, experts, strict=True):
        weights[:, window] += share * np.einsum("b,kcd->kbcd", blend, matrices)
    bias = -np.einsum("wbcd,kwbcd->k", centre, weights)
    rate, windows, bands = (np.array(value, dtype=float) for value in (sfreq, _WINDOWS, _BANDS))
    return PowerReadout(rate, windows, bands, whiteners, weights, bias)


def _centred(spectra: Float64Array) -> tuple[Float64Array, Float64Array, Float64Array]:
    """One subject's features with zero mean, the whiteners, and the mean that was removed."""
    whiteners = np.stack([whitener(band) for band in spectra[:, 0].swapaxes(0, 1)])
    features = _logarithms(spectra, whiteners)
    centre = features.mean(axis=0)
    return features - centre, whiteners, centre


def _logarithms(spectra: Float64Array, whiteners: Float64Array) -> Float64Array:
    values, vectors = np.linalg.eigh(whiteners @ spectra @ whiteners)
    logs = np.log(np.maximum(values, 0) + SHRINKAGE)
    return (vectors * logs[..., None, :]) @ vectors.swapaxes(-1, -2)


def _folds(subjects: NDArray[np.int64], targets: NDArray[np.int64]) -> list[BoolArray]:
    """Masks of whole subjects; of trials, evenly by class, if there are under three subjects."""
    units = subjects if subjects.max() >= 2 else np.argsort(np.argsort(targets, kind="stable"))
    return [units % _MOST_FOLDS == fold for fold in np.unique(units % _MOST_FOLDS)]


def _regressions(view: Float64Array, wanted: Float64Array, mirror: Mirror | None) -> Float64Array:
    """Weights (experts, classes, channels, channels) on ``view`` (trials, channels, channels).

    The priors: any weights; two spatial filters, one for each hand area; channel powers alone.
    """
    if mirror:
        view = np.concatenate([view, view[:, mirror.channels][:, :, mirror.channels]])
        wanted = np.concatenate([wanted, wanted[:, mirror.classes]])
    channels = view.shape[-1]
    rows, columns = np.triu_indices(channels)
    scale = np.where(rows == columns, 1, np.sqrt(2))  # keeps the matrices' inner product
    full = np.empty((len(_RIDGES), wanted.shape[1], channels, channels))
    solutions = _ridge(view[:, rows, columns] * scale, wanted) / scale
    full[..., rows, columns] = full[..., columns, rows] = solutions

    values, vectors = np.linalg.eigh(full)
    values[..., 1:-1] = 0
    two_filters = (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)
    diagonal = _ridge(np.einsum("icc->ic", view), wanted)[..., None] * np.eye(channels)
    return np.concatenate([full, two_filters, diagonal])


def _ridge(x: Float64Array, y: Float64Array) -> Float64Array:
    """Coefficients (ridges, outputs, features), through the smaller of the two Gram matrices."""
    wide = x.shape[1] > len(x)
    gram = x @ x.T if wide else x.T @ x
    unit = (np.trace(gram) / x.shape[1] + 1e-12) * np.eye(len(gram))
    right = y if wide else x.T @ y
    solved = [linalg.cho_solve(linalg.cho_factor(gram + r * unit), right).T for r in _RIDGES]
    return np.stack(solved) @ x if wide else np.stack(solved)


def _stack(held_out: Float64Array, wanted: Float64Array) -> Float64Array:
    """Non-negative shares that turn the experts' scores (experts, trials, classes) into logits."""
    spread = held_out.std(axis=(1, 2)) + 1e-12
    scores, truth = held_out / spread[:, None, None], wanted.argmax(axis=1)
    # The slight pull towards a small equal share spreads the weight over similar experts, and
    # keeps a readout where the training data are too few to prefer any.
    prior = 0.1 / len(scores)

    def loss(shares: Float64Array) -> tuple[float, Float64Array]:
        log_p = special.log_softmax(np.tensordot(shares, scores, 1), axis=1)
        error = np.exp(log_p) - np.eye(wanted.shape[1])[truth]
        value = -log_p[np.arange(len(truth)), truth].sum() + _PULL * np.sum((shares - prior) ** 2)
        return value, np.tensordot(scores, error, 2) + 2 * _PULL * (shares - prior)

    start, bounds = np.full(len(scores), prior), [(prior / 10, None)] * len(scores)
    return optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B").x / spread
