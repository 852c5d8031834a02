"""A percentile over the beats around each beat, however few there are."""

from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Float = TypeVar("Float", bound=np.floating)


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
