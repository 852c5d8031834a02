"""Consecutive training beats, with what is known about each."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray, Float32Array, IndexArray
from pinnac.features import sequence_rows as row
from pinnac.features.sequence_rows import DOMINANT, RR_AFTER, RR_BEFORE, TIMES, WAVE

UNKNOWN = -1  # the target of a beat without a class
# A window over the part of a beat's samples that belongs to the beat, and not to its neighbours
_BEAT_TAPER = np.interp(TIMES, [-0.25, -0.18, 0.33, 0.39], [0, 1, 1, 0])
_MIN_INTERVAL, _MAX_INTERVAL = 0.22, 3  # seconds


@dataclass
class Run:
    rows: Float32Array  # (beats, columns)
    targets: NDArray[np.int64]  # each beat's class, or UNKNOWN
    af_targets: Float32Array  # for each beat: 1 in atrial fibrillation, 0 outside, NaN if unknown

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, beats: IndexArray | BoolArray) -> Self:
        return type(self)(self.rows[beats], self.targets[beats], self.af_targets[beats])

    def update_dominant_beat(self) -> None:
        """Measure the dominant beat and rate on this run alone, as for a short recording."""
        rows = self.rows
        dominant, median, slow = row.dominant_beat(rows[:, WAVE], rows[:, RR_BEFORE])
        rows[:, DOMINANT], rows[:, row.RR_MEDIAN], rows[:, row.RR_SLOW] = dominant, median, slow

    def retime(self, before: NDArray[np.floating]) -> None:
        """Set the log RR intervals, and move the neighbouring beats that show in each window."""
        rows = self.rows
        before = before.clip(np.log(_MIN_INTERVAL), np.log(_MAX_INTERVAL))
        after = np.r_[before[1:], rows[-1, RR_AFTER]]
        neighbour = rows[0, DOMINANT] * _BEAT_TAPER
        for side, column, new in ((1, RR_BEFORE, before), (-1, RR_AFTER, after)):
            # Subtract the neighbour at its old distance, and add it at the new one.
            for sign, log_intervals in ((-1, rows[:, column]), (1, new)):
                times = TIMES + side * np.exp(log_intervals)[:, None]
                rows[:, WAVE] += sign * np.interp(times, TIMES, neighbour)
            rows[:, column] = new
