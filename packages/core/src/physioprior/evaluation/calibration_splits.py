"""A new person's trials: those that calibrate a model, and those that then score it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import IndexArray

DRAWS = 5


@dataclass(frozen=True, eq=False)
class CalibrationSplit:
    """The classes take turns in ``pool``, so that its first rows are a balanced draw."""

    pool: IndexArray
    test: IndexArray


def draw_calibration_splits(
    pool: IndexArray, test: IndexArray, labels: NDArray[Any]
) -> list[CalibrationSplit]:
    """The pool in several random orders, which are the same for every model and seed."""
    rng, calibration_splits = np.random.default_rng(pool), []
    for _ in range(DRAWS):
        rows, turns = rng.permutation(pool), np.empty(len(pool))
        for label in np.unique(labels[pool]):
            turns[labels[rows] == label] = np.arange(np.sum(labels[pool] == label))
        calibration_splits.append(CalibrationSplit(rows[turns.argsort(kind="stable")], test))
    return calibration_splits
