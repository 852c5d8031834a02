"""Temperature scaling: one divisor of the logits, which calibrates the probabilities."""

import warnings
from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from scipy.optimize import minimize_scalar
from torch import Tensor

from physioprior.signals.arrays import Float32Array
from pinnac.tuned.training_set import TrainingSet
from pinnac.tuned.variants import SingleBeatVariant

_TEMPERATURE_BOUNDS = (0.25, 10.0)
_MIN_BEATS = 20  # on each side of a split


def held_out_temperature(
    variant: SingleBeatVariant,
    data: TrainingSet,
    fit: Callable[[TrainingSet], Callable[[Float32Array], Tensor]],
    rng: np.random.Generator,
) -> float | None:
    """Fit the temperature on held-out data, or return None if there are too few.

    ``fit`` trains a model on a part of the data, and returns its map from features to logits.
    """
    logits, targets = [], []
    for training, held_out in variant.calibration_splits(data, rng):
        if min(len(training), len(held_out)) >= _MIN_BEATS:
            predict_logits = fit(data[training])
            features, rows = variant.calibration_features(data, held_out, rng)
            logits.append(predict_logits(features))
            targets.append(torch.from_numpy(data.targets[rows]))
    if logits:
        return fit_temperature(torch.cat(logits), torch.cat(targets))
    message = f"There are too few {variant.held_out_unit} to calibrate probabilities."
    warnings.warn(message, stacklevel=3)
    return None


def fit_temperature(logits: Tensor, targets: Tensor) -> float:
    """The divisor of held-out ``logits`` (beats, classes) with the least cross-entropy.

    The targets are smoothed by about one beat's share, or a sample without errors would give 0.
    """
    smoothing = 1 / (len(targets) + 2)

    def loss(log_temperature: float) -> float:
        scaled = logits.double() / np.exp(log_temperature)
        return float(F.cross_entropy(scaled, targets, label_smoothing=smoothing))

    result = minimize_scalar(loss, bounds=np.log(_TEMPERATURE_BOUNDS), method="bounded")
    return float(np.exp(result.x))
