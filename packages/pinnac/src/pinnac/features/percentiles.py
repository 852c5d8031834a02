"""Percentiles, of all beats or of those around each, however few there are."""

from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Float = TypeVar("Float", bound=np.floating)


def quantiles(values: NDArray[Float], shares: Sequence[float]) -> NDArray[Float]:
    """``np.quantile`` of finite values. Sorting them is several times faster than its selection."""
    ordered, places = np.sort(values), np.asarray(shares) * (len(values) - 1)
    below, above = (ordered[rounding(places).astype(int)] for rounding in (np.floor, np.ceil))
    return below + (above - below) * (places % 1).astype(values.dtype)


def median(values: NDArray[Any], axis: int = 0) -> Any:
    """``np.median`` of finite values, likewise."""
    ordered, count = np.sort(values, axis), values.shape[axis]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def running_percentile(
    values: NDArray[Float],
    percentile: int,
    size: int,
    ends: Literal["reflect", "symmetric"] = "symmetric",
) -> NDArray[Float]:
    """(beats,) → (beats,), over windows of an odd ``size``. ``ends`` is a mode of ``np.pad``.

    SciPy's own padding gives wrong results on half a window of values or fewer, even in 1.17.
    """
    if not len(values):
        return values
    half = size // 2
    filtered = ndimage.percentile_filter(np.pad(values, half, ends), percentile, size)
    return filtered[half : half + len(values)]
