"""Whether cross-validated predictions are better than chance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from physioprior.evaluation.significance import ALPHA

# In cross-validation, each of two trials helps to predict the other, so a likeness by luck counts
# twice. That up to doubles the variance of the hits, and a plain binomial test is too generous.
_DEPENDENCE = 2
_PERMUTATIONS = 9999


def chance_p_value(
    truth: NDArray[Any], predicted: NDArray[Any], tests: Sequence[NDArray[np.intp]]
) -> float:
    """How often labels that are permuted within each fold's ``tests`` get as many hits.

    The permuted hits are spread out by what the folds' dependence can add.
    """
    rng, hits, expected = np.random.default_rng(0), np.zeros(_PERMUTATIONS), 0.0
    classes, codes = np.unique([truth, predicted], return_inverse=True)
    true, said = codes.reshape(2, -1).astype(np.min_scalar_type(len(classes)))
    for rows in tests:
        permuted = rng.permuted(np.tile(true[rows], (_PERMUTATIONS, 1)), axis=1)
        hits += np.count_nonzero(permuted == said[rows], axis=1)
        expected += np.bincount(true[rows], minlength=len(classes))[said[rows]].mean()
    seen = sum(np.sum(true[rows] == said[rows]) for rows in tests)
    as_good = np.sqrt(_DEPENDENCE) * (hits - expected) >= seen - expected - 1e-9
    return float(1 + as_good.sum()) / (1 + _PERMUTATIONS)


def accuracy_interval(accuracy: float, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval for a cross-validated accuracy, with the same allowance."""
    weight = _DEPENDENCE * stats.norm.ppf(1 - ALPHA / 2) ** 2 / trials
    half = np.sqrt(weight * accuracy * (1 - accuracy) + weight**2 / 4)
    low, high = (accuracy + weight / 2 + np.array([-half, half])) / (1 + weight)
    return max(float(low), 0.0), float(high)
