"""How well a model's confidence tells its errors from its right answers."""

import numpy as np
from numpy.typing import NDArray


def error_after_declining(
    is_wrong: NDArray[np.bool_], confidence: NDArray[np.float64], shares: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The error rate of what is left when each of ``shares`` is declined, least confident first."""
    mistakes = np.cumsum(is_wrong[np.argsort(-confidence, kind="stable")])
    n_kept = np.maximum(np.round((1 - shares) * len(is_wrong)).astype(int), 1)
    return mistakes[n_kept - 1] / n_kept


def calibration_error(
    is_wrong: NDArray[np.bool_], confidence: NDArray[np.float64], n_bins: int = 15
) -> float:
    """The mean gap between confidence and accuracy, within equal bins of confidence."""
    bin_indices = np.minimum((confidence * n_bins).astype(int), n_bins - 1)
    return float(np.abs(np.bincount(bin_indices, confidence - ~is_wrong)).sum() / len(is_wrong))
