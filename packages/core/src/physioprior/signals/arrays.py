"""Names for the kinds of array, and samples that are too many for one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Marks = NDArray[np.bool_]  # one for each example or sample
Rows = NDArray[np.intp]  # the numbers of some examples


@dataclass(frozen=True, eq=False)
class Stored:
    """A channel that stays in its file. Several threads may slice it at once, without a step."""

    length: int
    read: Callable[[int, int], Floats]  # from a first sample to the one before a stop

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> Floats:
        return self.read(*part.indices(self.length)[:2])

    def __mul__(self, gain: np.float32) -> "Stored":
        return Stored(self.length, lambda start, stop: self.read(start, stop) * gain)


Samples = Floats | Stored  # (samples,)


def some_pieces(samples: Samples, span: int, about: int) -> Floats:
    """(pieces, span): all of them, or ``about`` so many from start to end."""
    count = len(samples) // span
    starts = range(0, count * span, max(count // about, 1) * span)
    return np.array([samples[start : start + span] for start in starts]).reshape(-1, span)
