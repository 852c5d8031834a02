"""Whether cross-validated predictions are better than chance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from physioprior.evaluation.metrics import confusion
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
    for rows in tests:
        _, counts = confusion(truth[rows], predicted[rows])
        margins = counts.sum(axis=1), counts.sum(axis=0)  # all that a permutation leaves as it is
        tables = stats.random_table.rvs(*margins, size=_PERMUTATIONS, random_state=rng)
        hits += tables.trace(axis1=1, axis2=2)
        expected += margins[0] @ margins[1] / len(rows)
    seen = sum(np.sum(truth[rows] == predicted[rows]) for rows in tests)
    as_good = np.sqrt(_DEPENDENCE) * (hits - expected) >= seen - expected - 1e-9
    return float(1 + as_good.sum()) / (1 + _PERMUTATIONS)


def accuracy_interval(accuracy: float, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval for a cross-validated accuracy, with the same allowance."""
    weight = _DEPENDENCE * stats.norm.ppf(1 - ALPHA / 2) ** 2 / trials
    half = np.sqrt(weight * accuracy * (1 - accuracy) + weight**2 / 4)
    low, high = (accuracy + weight / 2 + np.array([-half, half])) / (1 + weight)
    return max(float(low), 0.0), float(high)
