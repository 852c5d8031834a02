"""How well a model's confidence tells its errors from its right answers."""

import numpy as np
from numpy.typing import NDArray


def error_after_declining(
    wrong: NDArray[np.bool_], confidence: NDArray[np.float64], shares: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The error rate of what is left when each of ``shares`` is declined, least confident first."""
    mistakes = np.cumsum(wrong[np.argsort(-confidence, kind="stable")])
    kept = np.maximum(np.round((1 - shares) * len(wrong)).astype(int), 1)
    return mistakes[kept - 1] / kept


def calibration_error(
    wrong: NDArray[np.bool_], confidence: NDArray[np.float64], bins: int = 15
) -> float:
    """The mean gap between confidence and accuracy, within equal bins of confidence."""
    place = np.minimum((confidence * bins).astype(int), bins - 1)
    return float(np.abs(np.bincount(place, confidence - ~wrong)).sum() / len(wrong))
