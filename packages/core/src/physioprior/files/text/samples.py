"""Signals in a text file: a row for each sample, and a column for each channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.limits import agreed_rate, check_size, check_values
from physioprior.files.text.clock import clock_of, stated_rate
from physioprior.files.text.columns import read_columns
from physioprior.files.text.layout import Column, sniff
from physioprior.signals.units import stated_unit

SUFFIXES = (".csv", ".tsv", ".txt")

_TIME = re.compile(
    r"time|^t$|^zeit|^temps|^tiempo|^elapsed|^date|^(m?s|sec(ond)?s?)$", re.IGNORECASE
)
_COUNTER = re.compile(
    r"(sample|index|idx|row|frame|counter|unnamed)[\W_]*(index|n\w*|\d*)|n|#|", re.I
)


@dataclass(frozen=True, eq=False)
class Samples:
    signals: NDArray[np.float32]  # (channels, samples), with NaN in gaps
    sfreq: float
    units: list[str | None]
    marks: list[NDArray[Any]]  # (samples,) of text for each column that was asked for as text


class TextSignals:
    """``channels`` are the columns of numbers that are neither times nor counters."""

    def __init__(self, path: Path) -> None:
        self._path, self._layout = path, sniff(path)
        self.columns = self._layout.columns
        times = [column for column in self.columns if self._is_time(column)]
        self._time = min(times, key=lambda column: column.kind == "clock", default=None)
        numbers = [c for c in self.columns if c.kind == "number" and c not in times]
        counters = [c for c in numbers if self._layout.named and _COUNTER.fullmatch(c.name)]
        self.channels = [c for c in numbers if c not in counters or not c.rising] or numbers
        if not self.channels:
            raise InputError("It has times, but no column of samples. Export the signal itself.")

    def _is_time(self, column: Column) -> bool:
        if column.kind != "number":
            return column.kind == "clock"
        if sum(c.kind in ("number", "clock") for c in self.columns) == 1:
            return False
        return bool(_TIME.search(column.name)) if self._layout.named else column.rising

    def read(
        self, channels: Sequence[Column], sfreq: float | None, marks: Sequence[Column] = ()
    ) -> Samples:
        timed = [self._time] if self._time else []
        values, texts = read_columns(self._path, self._layout, [*timed, *channels], marks)
        clock = clock_of(values.pop(0), self._time) if self._time else None
        rate = agreed_rate(
            stated_rate(self._layout.preamble) or (clock.rate if clock else None), sfreq
        )
        places = clock.places(rate) if clock else None
        length = len(values[0]) if places is None else int(places[-1]) + 1
        check_size(len(channels), length, rate)
        check_values(len(channels) * length)

        def spread(column: NDArray[Any], filling: Any, kind: Any) -> NDArray[Any]:
            whole = np.full(length, filling, kind)
            with np.errstate(over="ignore"):
                whole[slice(None) if places is None else places] = column
            return whole

        signals = np.stack([spread(column, np.nan, np.float32) for column in values])
        signals[np.isinf(signals)] = np.nan
        common = stated_unit(" ".join(self._layout.preamble))
        units = [stated_unit(column.unit) or common for column in channels]
        return Samples(signals, rate, units, [spread(column, "", object) for column in texts])
