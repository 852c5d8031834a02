"""Type aliases for arrays, and channels that are read from their file on demand."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Float32Array = NDArray[np.float32]
Float64Array = NDArray[np.float64]
BoolArray = NDArray[np.bool_]  # a mask of examples or samples
IndexArray = NDArray[np.intp]  # indices of examples or samples


@dataclass(frozen=True, eq=False)
class LazyChannel:
    """A channel that stays in its file. Slices have no step, and are safe across threads."""

    length: int
    read: Callable[[int, int], Float32Array]  # read(start, stop), in samples

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> Float32Array:
        return self.read(*part.indices(self.length)[:2])

    def __mul__(self, gain: np.float32) -> "LazyChannel":
        return LazyChannel(self.length, lambda start, stop: self.read(start, stop) * gain)


Samples = Float32Array | LazyChannel  # (samples,)


def sample_segments(samples: Samples, length: int, target_count: int) -> Float32Array:
    """Return (segments, length): about `target_count` evenly spaced segments, or all there are."""
    n_whole = len(samples) // length
    starts = range(0, n_whole * length, max(n_whole // target_count, 1) * length)
    return np.array([samples[start : start + length] for start in starts]).reshape(-1, length)
