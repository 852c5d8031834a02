"""Consecutive training beats, with what is known about each."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, IndexArray
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import AFTER, BEFORE, TIMES, USUAL, WAVE

UNKNOWN = -1
_OWN_SHARE = np.interp(TIMES, [-0.25, -0.18, 0.33, 0.39], [0, 1, 1, 0])


@dataclass
class Run:
    rows: Float32Array  # (beats, COLUMNS)
    targets: NDArray[np.int64]  # each beat's class, or UNKNOWN
    fibrillating: Float32Array  # 1 where the atria are, 0 where not, or NaN

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, beats: IndexArray | BoolArray) -> Self:
        return type(self)(self.rows[beats], self.targets[beats], self.fibrillating[beats])

    def by_itself(self) -> None:
        """Forget the rest of the recording, as if it had been this short."""
        rows = self.rows
        rows[:, USUAL], rows[:, row.MEDIAN], rows[:, row.SLOW] = row.dominant_beat(
            rows[:, WAVE], rows[:, BEFORE]
        )

    def retimed(self, before: NDArray[np.floating]) -> None:
        """Give the beats new log intervals, and move what their windows show of the neighbours."""
        rows, before = self.rows, before.clip(np.log(0.22), np.log(3))
        after, beat = np.r_[before[1:], rows[-1, AFTER]], rows[0, USUAL] * _OWN_SHARE
        for side, column, new in ((1, BEFORE, before), (-1, AFTER, after)):
            for sign, intervals in ((-1, rows[:, column]), (1, new)):
                times = TIMES + side * np.exp(intervals)[:, None]
                rows[:, WAVE] += sign * np.interp(times, TIMES, beat)
            rows[:, column] = new
