"""The sampling rate and the lost samples, from a time stamp for each row.

Stamps may be rounded, be shared by a packet of rows, or tell when a row arrived. So a jump in them
is no gap in itself. Samples were lost only where the stamps fall behind the rows for good.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from physioprior.errors import InputError
from physioprior.files.limits import check_size
from physioprior.signals.arrays import Doubles, Marks, Rows

_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # in seconds
_USUAL_RANGE = (20, 20_000)  # Hz: only one unit of time puts a rate between them
_USUAL_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 500, 512, 1000, 1024, 2000, 2048)
_UNIX_TIMES = (9e8, 4e9)  # seconds, from 1998 to 2096
_SHORTEST_GAP, _MOST_JITTER = 0.03, 0.5  # seconds
_PACKETS_APART = 0.05  # seconds, from which the first and last stamp no longer give the rate
_LONGEST_BURST = 0.25  # seconds over which the rows of one packet are stamped
_CATCHING_UP = 2.0  # seconds in which late rows arrive


@dataclass(frozen=True, eq=False)
class Clock:
    rate: float
    rows: int
    gaps: Rows  # the rows after which samples were lost
    lost: Doubles  # seconds
    in_packets: bool = False
    is_sure: bool = True  # whether the stamps' unit is

    def samples(self, rate: float) -> NDArray[np.int64] | None:
        """Each row's sample, if there are gaps."""
        if not len(self.gaps):
            return None
        check_size(samples=self.rows + self.lost.sum() * rate, sfreq=rate)
        steps = np.ones(self.rows, np.int64)
        steps[0], steps[self.gaps + 1] = 0, 1 + np.round(self.lost * rate)
        return steps.cumsum(out=steps)


def clock_of(
    times: Doubles, unit: float | None, *, restarts: Rows | None = None, slow: bool = False
) -> Clock | None:
    """None if the times say nothing: they stand still, or merely count the rows.

    ``unit`` is in seconds. Time may start anew at the rows ``restarts``. ``slow`` says that the
    rows are no waveform's.
    """
    if (steps := _steps(times)) is None:
        return None
    if restarts is not None and (back := restarts[steps[restarts - 1] < 0]).size:
        steps[back - 1] = np.median(steps)
    stride = max(min(len(steps) // 16, 2048), 1)
    typical = float(np.median(steps[: len(steps) // stride * stride].reshape(-1, stride).mean(1)))
    typical = typical or float(steps.mean()) * (np.count_nonzero(steps) > 3)
    if typical == 0:
        return None
    stated, unit = unit, unit or _unix_unit(times, typical)
    if unit is None and typical == 1 and not slow:
        return None
    is_sure, unit = unit is not None, unit or _likeliest_unit(abs(typical), len(times), slow)
    steps *= unit
    if stated == 1:  # a time of day starts anew at midnight, at one o'clock, or each hour
        for period in (3600, 43200):
            steps[(steps < -period + 60) & (steps >= -period)] += period
        steps[steps < -43200] += 86400
    if steps[-1] < -_MOST_JITTER:  # the last line was cut short
        steps[-1] = typical * unit
    if typical < 0 or steps.min() < -_MOST_JITTER:
        raise InputError(
            f"Its times run backwards after sample {steps.argmin() + 1}. Sort the rows, or split "
            "the file where one recording ends."
        )
    return _measured(steps, typical * unit, is_sure or unit == 1)


def _steps(times: Doubles) -> Doubles | None:
    known = np.abs(times) < 1e20
    if known.sum() < 3:
        return None
    if np.median(times[known][-99:]) > _UNIX_TIMES[0]:
        known &= times > _UNIX_TIMES[0] / 10  # not yet set, or cut short with the file's last line
        known[-1] &= times[-1] > times[-2] / 2
    if not known.all():
        rows = np.flatnonzero(known)
        if len(rows) < 3:
            return None
        steps = np.diff(np.interp(np.arange(len(times)), rows, times[rows] - times[rows[0]]))
        steps[: rows[0]] = steps[rows[-1] :] = np.median(steps[rows[0] : rows[-1]])
        return steps
    return np.diff(times)


def _unix_unit(times: Doubles, step: float) -> float | None:
    middle, (low, high) = abs(times[len(times) // 2]), _UNIX_TIMES
    # A longer step shows a counter of smaller units that happens to be as large.
    return next((u for u in _UNITS if low < middle * u < high and abs(step) * u <= 2.5), None)


def _likeliest_unit(step: float, rows: int, slow: bool) -> float:
    if (slow and step <= 5) or (step < 1 and rows * step < 2000):  # in ms it would end within 2 s
        return 1.0
    low, high = _USUAL_RANGE
    return next((u for u in _UNITS if low * u * step <= 1 < high * u * step), 1.0)


def _measured(steps: Doubles, typical: float, is_sure: bool) -> Clock | None:
    times = np.r_[0, steps.cumsum()]
    firsts, lasts = _packets(steps, typical / 2)
    is_paused = np.median(times[lasts] - times[firsts]) >= _LONGEST_BURST
    if is_paused:  # these are stretches of a recording, and the pauses made ``typical`` too long
        firsts, lasts = _packets(steps, 0)
    if len(firsts) < 3:
        return None
    # A packet's stamp may be that of its first row or of its last.
    rows = min(firsts, lasts, key=lambda own: _unevenness(times[own], own))
    counts, spans = np.diff(rows), np.diff(times[rows])
    even = np.abs(spans / counts / max(np.median(spans / counts), 1e-12) - 1) <= 0.5
    period = typical
    if even.mean() >= 0.8:
        steady = spans[even].sum() / counts[even].sum()
        period = steady if is_paused or 2 * steady >= typical else typical
    for _ in range(3):
        gaps, lost = _losses(spans, counts, period)
        inner = np.ones(len(spans), bool)
        inner[gaps] = False
        if inner[1:-1].any():
            inner[[0, -1]] = False  # these packets may be partial
        period = spans[inner].sum() / max(counts[inner].sum(), 1)
    if period < 1e-9:
        return None
    kept = np.delete(steps, lasts[gaps])
    if kept.sum() < 1e-6:
        return None
    in_packets = bool(0.001 <= np.mean(kept >= _PACKETS_APART) < 0.5)
    if in_packets and inner.sum() > 2:
        rate, doubt = _fitted_rate(times[rows], rows, inner)
        simple = [min(_USUAL_RATES, key=lambda own: abs(own - rate)), round(rate)]
    else:
        rate = float(len(kept) / kept.sum())
        doubt = rate * (np.ptp(kept[:100_000]) + 1e-9) / kept.sum() * (1 + len(gaps)) ** 0.5
        simple = [round(rate)]
    rate = next((own for own in simple if own and abs(own - rate) < doubt), rate)
    return Clock(float(rate), len(times), lasts[gaps], lost, in_packets, is_sure)


def _fitted_rate(times: Doubles, rows: Rows, joined: Marks) -> tuple[float, float]:
    """By least squares, with its doubt. ``joined`` says which neighbours no gap parts."""
    stretches = np.r_[0, (~joined).cumsum()]
    sizes = np.bincount(stretches)
    x, y = (own - (np.bincount(stretches, own) / sizes)[stretches] for own in (rows, times))
    squares = np.square(x).sum()  # after x @ x, BLAS's threads would spin for a tenth of a second
    period = max(float((x * y).sum() / squares), 1e-12)
    # Neighbours are late together, so the error is taken wider than if they were independent.
    error = (4 * np.std(y - period * x) + 1e-4) / np.sqrt(squares) * max(len(x) / 99, 1) ** 0.25
    return float(1 / period), float(error / period**2)


def _packets(steps: Doubles, longest_within: float) -> tuple[Rows, Rows]:
    """The first and the last row of each. Where rows are stamped evenly, each is a packet."""
    ends = np.flatnonzero(steps > longest_within)
    return np.r_[0, ends + 1], np.r_[ends, len(steps)]


def _unevenness(times: Doubles, rows: Rows) -> float:
    periods = np.diff(times[:100_000]) / np.diff(rows[:100_000])
    return float(np.median(np.abs(periods - np.median(periods))))


def _losses(spans: Doubles, counts: Rows, period: float) -> tuple[Rows, Doubles]:
    """The packets after which time is missing, and how much."""
    surplus, usual = spans - counts * period, max(float(np.median(spans)), 1e-9)
    jumps = np.flatnonzero(
        spans > max((1.5 if np.median(counts) > 1 else 2.5) * usual, _SHORTEST_GAP)
    )
    if not len(jumps):
        return jumps, np.zeros(0)
    delays = np.r_[0, surplus.cumsum()]
    ahead = int(min(max(_CATCHING_UP / (period * counts.mean()), 8), len(delays)))
    least = minimum_filter1d(delays, ahead, origin=-(ahead // 2), mode="nearest")
    lost = least[jumps + 1] - delays[jumps]
    for place in np.flatnonzero(lost > _CATCHING_UP / 4):  # a long stall takes longer to make up
        start = jumps[place] + 1
        reach = int(ahead * min(4 * lost[place] / _CATCHING_UP, 100))
        lost[place] = delays[start : start + reach].min() - delays[start - 1]
    jitter = float(np.percentile(np.abs(surplus), 75))
    real = lost > max(0.8 * _SHORTEST_GAP, usual / 2, 3 * jitter)
    # At the end nothing shows whether rows would have caught up, so earlier delays are the measure.
    made_up = surplus[jumps[~real]].max(initial=0)
    real &= (jumps + ahead < len(delays)) | (lost > 2 * made_up)
    lost = np.where(surplus[jumps] - lost < _SHORTEST_GAP / 2, surplus[jumps], lost)
    return jumps[real], lost[real]
