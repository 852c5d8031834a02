"""Fast quantiles and running percentiles, which are correct on short arrays too."""

from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Float = TypeVar("Float", bound=np.floating)


def quantiles(values: NDArray[Float], q: Sequence[float]) -> NDArray[Float]:
    """``np.quantile`` of finite values. Sorting them is several times faster than its selection."""
    ordered = np.sort(values)
    positions = np.asarray(q) * (len(values) - 1)
    below = ordered[np.floor(positions).astype(int)]
    above = ordered[np.ceil(positions).astype(int)]
    return below + (above - below) * (positions % 1).astype(values.dtype)


def median(values: NDArray[Any], axis: int = 0) -> Any:
    """``np.median`` of finite values, made faster by sorting."""
    ordered, count = np.sort(values, axis), values.shape[axis]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def running_percentile(
    values: NDArray[Float],
    percentile: int,
    size: int,
    pad_mode: Literal["reflect", "symmetric"] = "symmetric",
) -> NDArray[Float]:
    """(beats,) → (beats,), over windows of an odd ``size``. ``pad_mode`` is for ``np.pad``.

    SciPy's own padding gives wrong results on half a window of values or fewer, even in 1.17.
    """
    if not len(values):
        return values
    half = size // 2
    filtered = ndimage.percentile_filter(np.pad(values, half, pad_mode), percentile, size)
    return filtered[half : half + len(values)]
