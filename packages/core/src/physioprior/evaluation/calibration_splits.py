"""Splitting a new person's trials into calibration trials and test trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import IndexArray

N_DRAWS = 5  # random orders of the calibration trials; the score is the mean over them


@dataclass(frozen=True, eq=False)
class CalibrationSplit:
    """The classes alternate in `pool`, so its first n rows are a balanced calibration set."""

    pool: IndexArray
    test: IndexArray


def draw_calibration_splits(
    pool: IndexArray, test: IndexArray, labels: NDArray[Any]
) -> list[CalibrationSplit]:
    """The pool in several random orders, which are the same for every model and seed."""
    rng = np.random.default_rng(pool)
    splits = []
    for _ in range(N_DRAWS):
        rows = rng.permutation(pool)
        rank_in_class = np.empty(len(pool))
        for label in np.unique(labels[pool]):
            rank_in_class[labels[rows] == label] = np.arange(np.sum(labels[pool] == label))
        splits.append(CalibrationSplit(rows[rank_in_class.argsort(kind="stable")], test))
    return splits
