"""Moving a fitted model's logits to one person.

Without labels, the logits are centred, so that no class is favoured in the person's average trial.
Labels add a Gaussian process, whose prior mean is those logits. It may rescale them, and read the
person's rhythms: covariances in a few windows and bands. So doubtful labels move a model a little,
and clear or many ones can overrule it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from physioprior.models.model_file import ModelFile
from physioprior.signals.arrays import Float64Array
from physioprior.signals.electrodes import contralateral_rows
from physioprior.signals.processing.alignment import band_covariances, whitener
from physioprior.signals.processing.filters import Bands, Signals

Targets = NDArray[np.int64]

MOTOR_BANDS = ((8, 10), (10, 12), (12, 15), (15, 20), (20, 25), (25, 30))  # Hz

_WINDOWS = ((0.1, 0.4), (0.4, 1.0))  # shares of the trial
FLOOR = 0.1  # added to whitened powers
# The prior: how far the logits' gain and offset are in doubt, and how much the rhythms may add to a
# logit. The evidence weighs the sizes, of which the smaller are likelier.
_GAIN, _OFFSET = 0.4, 0.1
_SIZES, _CHANCES = (0.2, 0.45, 0.9, 1.8), (0.4, 0.3, 0.2, 0.1)
_LASTING = 0.7  # the correlation of a weight between the two windows
_COUPLING, _SYMMETRIC = 0.7, 0.5  # the size of such weights, where the others have 1
_STEPS = 60
_MOST_BASIS = 400


@dataclass(frozen=True, eq=False)
class Rhythms:
    """What labels may find a class in."""

    signals: Signals
    sfreq: float
    ch_names: Sequence[str] | None
    bands: Bands = MOTOR_BANDS


@dataclass(frozen=True, eq=False)
class Calibration:
    """Without labels, it has only the first two."""

    mixing: Float64Array  # (classes, classes)
    bias: Float64Array  # (classes,)
    windows: Float64Array | None = None  # (windows, 2), shares of the trial
    bands: Float64Array | None = None  # (bands, 2), Hz
    whiteners: Float64Array | None = None  # (bands, channels, channels)
    weights: Float64Array | None = None  # (classes, windows, bands, channels, channels)

    @classmethod
    def of(cls, logits: Float64Array, rhythms: Rhythms, targets: Targets | None) -> Self:
        """``logits`` are (trials, classes). Without ``targets``, classes must be balanced."""
        trials, classes = logits.shape
        centring = np.eye(classes) - 1 / classes  # a constant in all of a trial's logits is nothing
        if targets is None:
            return cls(centring, -logits.mean(axis=0) @ centring)

        shares = 1 / (classes * np.bincount(targets)[targets])  # each class counts alike
        windows, bands = np.array(_WINDOWS), np.array(rhythms.bands, float)
        spectra = band_covariances(rhythms.signals, rhythms.sfreq, windows, bands)
        whiteners = np.stack([whitener(band) for band in spectra.mean(axis=1).swapaxes(0, 1)])
        features = _features(spectra, whiteners)
        usual_logits, usual_features = shares @ logits, np.tensordot(shares, features, 1)
        start, features = (logits - usual_logits) @ centring, features - usual_features

        # The process is written in a basis of at most _MOST_BASIS trials (Nyström's method), so
        # that its cost grows linearly with the labels. With fewer trials than that, it is exact.
        basis = _basis(features, targets)
        leaning = _with_priors(basis, contralateral_rows(rhythms.ch_names))
        flat_leaning = leaning.reshape(len(basis), -1)
        values, vectors = np.linalg.eigh(basis.reshape(len(basis), -1) @ flat_leaning.T)
        kept = values > 1e-10 * max(values[-1], 1e-12)
        to_orthonormal = vectors[:, kept] / np.sqrt(values[kept])
        coordinates = features.reshape(trials, -1) @ flat_leaning.T @ to_orthonormal
        unit = np.sum(coordinates**2) / trials + 1e-12
        duals, scaled = _posterior(start, coordinates / np.sqrt(unit), targets)
        mixing = centring @ (np.eye(classes) + _GAIN**2 * start.T @ duals)
        weights = np.tensordot((to_orthonormal @ (coordinates.T @ scaled)).T / unit, leaning, 1)
        bias = _OFFSET**2 * duals.sum(axis=0) - usual_logits @ mixing
        bias -= np.tensordot(weights, usual_features, 4)
        return cls(mixing, bias, windows, bands, whiteners, weights)

    def __call__(self, logits: Float64Array, rhythms: Rhythms) -> Float64Array:
        logits = logits @ self.mixing + self.bias
        if self.weights is None or self.whiteners is None:
            return logits
        spectra = band_covariances(rhythms.signals, rhythms.sfreq, self.windows, self.bands)
        features = _features(spectra, self.whiteners).reshape(len(logits), -1)
        return logits + features @ self.weights.reshape(len(self.bias), -1).T

    def export(self, file: ModelFile) -> None:
        file.put(
            "calibration", {name: value for name, value in vars(self).items() if value is not None}
        )

    @classmethod
    def restore(cls, file: ModelFile) -> Self:
        return cls(**file.get("calibration"))


def _features(spectra: Float64Array, whiteners: Float64Array) -> Float64Array:
    """Log powers on the diagonal and correlations off it: nearly the matrix logarithm, cheaply."""
    whitened = whiteners @ spectra @ whiteners
    powers = np.einsum("...cc->...c", whitened) + FLOOR
    features = whitened / np.sqrt(powers[..., :, None] * powers[..., None, :])
    np.einsum("...cc->...c", features)[:] = np.log(powers)
    return features


def _basis(features: Float64Array, targets: Targets) -> Float64Array:
    """All trials' features, or those of a random sample and each class's mean."""
    if len(features) <= _MOST_BASIS:
        return features
    members = np.eye(targets.max() + 1)[targets]  # (trials, classes)
    means = np.tensordot((members / members.sum(axis=0)).T, features, 1)
    sample = np.random.default_rng(0).choice(len(features), _MOST_BASIS, replace=False)
    return np.concatenate([means, features[sample]])


def _with_priors(features: Float64Array, opposite: list[int] | None) -> Float64Array:
    """The features times the weights' prior covariance.

    Pairs outnumber channels, so each counts for less on a large montage.
    """
    channels = features.shape[-1]
    x = features + _LASTING * features[:, ::-1]
    x *= np.maximum(np.eye(channels), _COUPLING**2 * min(1, 3 / channels))
    if opposite is None:
        return x
    return x - (1 - _SYMMETRIC**2) * (x + x[..., opposite, :][..., opposite]) / 2


def _posterior(
    start: Float64Array, coordinates: Float64Array, targets: Targets
) -> tuple[Float64Array, Float64Array]:
    """The duals (trials, classes) and their share for the rhythms, averaged over the sizes."""
    fixed = np.c_[_GAIN * start, np.full(len(start), _OFFSET)]
    modes = [_mode(start, np.c_[fixed, size * coordinates], targets) for size in _SIZES]
    duals, evidence = (np.array(parts) for parts in zip(*modes, strict=True))
    shares = special.softmax(evidence + np.log(_CHANCES))
    return np.tensordot(shares, duals, 1), np.tensordot(shares * np.square(_SIZES), duals, 1)


def _mode(
    start: Float64Array, design: Float64Array, targets: Targets
) -> tuple[Float64Array, float]:
    """The duals of the likeliest logits ``start + kernel @ duals``, and Laplace's log evidence.

    The kernel is ``design @ design.T``, which is never formed (Woodbury's identity).
    Softmax's curvature is at most ½ (Böhning), so steps with that bound converge from anywhere.
    """
    identity, classes = np.eye(design.shape[1]), start.shape[1]
    wanted, duals = np.eye(classes)[targets], np.zeros_like(start)
    inverse, moved = np.linalg.inv(design.T @ design + 2 * identity), np.zeros_like(start)
    for _ in range(_STEPS):
        odds = np.exp((logits := start + moved) - logits.max(axis=1, keepdims=True))
        working = moved + 2 * (wanted - odds / odds.sum(axis=1, keepdims=True))
        moved = design @ (inverse @ (design.T @ working))
        duals = (working - moved) / 2
    log_p = special.log_softmax(start + moved, axis=1)
    curvature = (1 - np.exp(2 * log_p).sum(axis=1)) / (classes - 1)  # of each trial
    volume = (classes - 1) * np.linalg.slogdet(identity + (design.T * curvature) @ design)[1]
    return duals, float((wanted * log_p).sum() - ((duals * moved).sum() + volume) / 2)
