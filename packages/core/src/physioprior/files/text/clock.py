"""A text file's sampling rate: from a line that states it, or from a column of times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from physioprior.errors import InputError, listing
from physioprior.files.limits import check_size
from physioprior.files.text.layout import Column

_VALUE = r"(?<![\d.])(\d{1,6}(?:[.,]\d+)?)"
# From the surest to the least sure. Apple's keys and units follow the phone's language.
_STATEMENTS = (
    rf"(?:sampl\w*[\s_]*(?:rate|freq\w*)|\bfs|\bsfreq|\bsrate)(?:\W|hz)*{_VALUE}",
    rf"{_VALUE}[\s\",;]*(?:hz|hert?z|hercios|гц|герц|赫|ヘルツ|헤르츠)",
    r"^\D+,\"?((?:49|5[012])\d(?:[.,]\d+)?)\s+[^\W\d]+\"?$",
)
_NOT_THE_RATE = re.compile(r"filt|notch|pass|mains|line|band|cut", re.IGNORECASE)
_SECONDS_PER = {"s": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}  # by first letter
_USUAL_RATES = (20, 20_000)  # Hz: only one unit of time puts a rate between them
_SHORTEST_GAP, _MOST_JITTER = 0.05, 0.5  # seconds


def stated_rate(preamble: Sequence[str]) -> float | None:
    lines = [line[:500] for line in preamble]
    for statement in _STATEMENTS:
        found = (re.search(statement, line, re.IGNORECASE) for line in lines)
        rates = {float(match[1].replace(",", ".")) for match in found if match}
        if len(rates) > 1:
            raise InputError(
                f"Its header gives several rates: {listing(sorted(rates), 4)} Hz. Delete the lines "
                "that are not the sampling rate."
            )
        if rates:
            return rates.pop()
        lines = [line for line in lines if not _NOT_THE_RATE.search(line)]
    return None


@dataclass(frozen=True, eq=False)
class Clock:
    rate: float
    rows: int
    gaps: NDArray[np.intp]  # the rows after which samples were lost
    pauses: NDArray[np.float64]  # seconds to the next row

    def places(self, rate: float) -> NDArray[np.int64] | None:
        """Each row's sample, if there are gaps."""
        if not len(self.gaps):
            return None
        check_size(samples=self.rows + self.pauses.sum() * rate, sfreq=rate)
        steps = np.ones(self.rows, np.int64)
        steps[0], steps[self.gaps + 1] = 0, np.maximum(np.round(self.pauses * rate), 1)
        return steps.cumsum(out=steps)


def clock_of(times: NDArray[np.float64], column: Column) -> Clock | None:
    """None if the times say nothing: they stand still, or merely count the rows."""
    known = np.abs(times) < 1e20
    if known.sum() < 3:
        return None
    if not known.all():
        times = make_interp_spline(np.flatnonzero(known), times[known], k=1)(np.arange(len(times)))
    steps = np.diff(times)
    if column.kind == "clock":
        steps[steps < -43200] += 86400  # midnight
    stride = max(min(len(steps) // 16, 2048), 1)  # times may be rounded, or come in packets
    typical = np.median(steps[: len(steps) // stride * stride].reshape(-1, stride).mean(axis=1))
    unit = 1.0 if column.kind == "clock" else _SECONDS_PER.get(column.unit.strip("[(")[:1].lower())
    if column.unit.lower().startswith("sample") or typical == 0 or (unit is None and typical == 1):
        return None
    if unit is None:
        step, (low, high) = abs(typical), _USUAL_RATES
        unit = next(
            (u for u in _SECONDS_PER.values() if low * u * step <= 1 < high * u * step), 1.0
        )
    steps *= unit
    if typical < 0 or steps.min() < -_MOST_JITTER:
        raise InputError(
            f"Its times run backwards after sample {steps.argmin() + 1}. Sort the rows, or split "
            "the file where one recording ends."
        )
    tick = float(np.median(steps[steps > 0][:100_000]))
    gaps = np.flatnonzero(steps > max(2.5 * tick, _SHORTEST_GAP))
    count, seconds = len(steps) - len(gaps), float(steps.sum() - steps[gaps].sum())
    if seconds < 1e-6:
        return None
    rate = count / seconds
    rounding = float(np.ptp(np.delete(steps[:100_000], gaps[gaps < 100_000]))) + 1e-9
    if abs(rate - round(rate)) < rate * rounding / seconds * (1 + len(gaps)) ** 0.5:
        rate = round(rate)
    return Clock(float(rate), len(times), gaps, steps[gaps])
