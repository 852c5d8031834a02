"""Names for the kinds of array, and samples that are too many for one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Float32Array = NDArray[np.float32]
Float64Array = NDArray[np.float64]
BoolArray = NDArray[np.bool_]  # one for each example or sample
IndexArray = NDArray[np.intp]  # the numbers of some examples


@dataclass(frozen=True, eq=False)
class LazyChannel:
    """A channel that stays in its file. Several threads may slice it at once, without a step."""

    length: int
    read: Callable[[int, int], Float32Array]  # from a first sample to the one before a stop

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> Float32Array:
        return self.read(*part.indices(self.length)[:2])

    def __mul__(self, gain: np.float32) -> "LazyChannel":
        return LazyChannel(self.length, lambda start, stop: self.read(start, stop) * gain)


Samples = Float32Array | LazyChannel  # (samples,)


def sample_segments(samples: Samples, span: int, about: int) -> Float32Array:
    """(pieces, span): all of them, or ``about`` so many from start to end."""
    count = len(samples) // span
    starts = range(0, count * span, max(count // about, 1) * span)
    return np.array([samples[start : start + span] for start in starts]).reshape(-1, span)
