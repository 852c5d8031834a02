"""Temperature scaling: one number that makes a network as confident as it is right."""

import warnings
from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from scipy.optimize import minimize_scalar
from torch import Tensor

from physioprior.models.training.search import inner_split
from physioprior.signals.arrays import Floats, Rows
from pinnac.tuned.training_set import TrainingSet

_RANGE = (0.25, 10.0)
_HELD_BEATS, _MOST_HELD, _FEWEST_HELD = 1500, 0.15, 20
_PATIENT_FOLDS = 3


def held_out_temperature(
    data: TrainingSet,
    fit: Callable[[TrainingSet], Callable[[Floats], Tensor]],
    rng: np.random.Generator,
) -> float | None:
    """``fit`` trains on a part, and returns the map from rows to logits. None for too few data."""
    logits, truth = [], []
    for fitting, held in _splits(data, rng):
        logits_of = fit(data[fitting])
        inputs, rows = data.for_calibration(held, rng)
        logits.append(logits_of(inputs))
        truth.append(torch.from_numpy(data.targets[rows]))
    if logits:
        return fit_temperature(torch.cat(logits), torch.cat(truth))
    few = "patients" if data.context else "beats"
    warnings.warn(f"There are too few {few} to calibrate probabilities.", stacklevel=3)
    return None


def _splits(data: TrainingSet, rng: np.random.Generator) -> list[tuple[Rows, Rows]]:
    """Rows to fit and to calibrate on: a sample of beats, or for new patients, each one in turn."""
    if data.context:
        patients = data.patients
        folds = rng.permutation(patients.max() + 1)[patients] % _PATIENT_FOLDS
        splits = [
            (np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)
        ]
    else:
        share = min(_HELD_BEATS / len(data.beats), _MOST_HELD)
        splits = [inner_split(data.targets, None, int(rng.integers(2**31)), share)]
    return [split for split in splits if min(map(len, split)) >= _FEWEST_HELD]


def fit_temperature(logits: Tensor, targets: Tensor) -> float:
    """The divisor of held-out ``logits`` (beats, classes) with the least cross-entropy.

    The targets are smoothed by one beat's worth, or a sample without an error would ask for 0.
    """
    smoothing = 1 / (len(targets) + 2)

    def loss(log_temperature: float) -> float:
        scaled = logits.double() / np.exp(log_temperature)
        return float(F.cross_entropy(scaled, targets, label_smoothing=smoothing))

    return float(np.exp(minimize_scalar(loss, bounds=np.log(_RANGE), method="bounded").x))
