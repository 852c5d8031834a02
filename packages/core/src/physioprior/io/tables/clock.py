"""The sampling rate and the lost samples, from a timestamp for each row.

Timestamps may be rounded, be shared by a packet of rows, or tell when a row arrived. A row's delay
is its timestamp minus its place times the sampling period. Jitter is delay that later rows make
up, and a loss is delay that they never do. A rate is trusted only if it leaves a level delay.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float64Array, IndexArray

_USUAL_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 500, 512, 1000, 1024, 2000, 2048)
_MOST_BACKWARD = 0.9  # seconds by which jitter can reverse two timestamps
_SHORTEST_GAP = 0.024  # seconds, among arrival times; exact timestamps show one lost sample
_SURE_GAP = 0.5  # seconds, among timestamps that are too uneven to give a rate
_MOST_JITTER = 0.12  # seconds; with more, a lost packet can hide
_LONGEST_BURST = 0.25  # seconds over which the rows of one packet are stamped
_DRIFT = 1e-3  # of a clock, at most
_MOST_PACKETS = 10_000  # that are looked at, besides 20 times as many long steps


@dataclass(frozen=True, eq=False)
class Clock:
    rate: float  # Hz
    gaps: IndexArray  # the rows after which samples were lost
    lost: Float64Array  # sampling periods in each gap
    gives_rate: bool = True  # or else ``rate`` is a rough mean
    shows_gaps: bool = True  # or else short ones may be missing from ``gaps``


@dataclass(frozen=True, eq=False)
class _Fit:
    """A line through the packets' timestamps, with a step at each gap. Times are in seconds."""

    period: float
    gaps: IndexArray  # of packets
    lost: Float64Array
    jitter: float
    rate_error: float  # relative
    is_level: bool  # whether the delay is, between the gaps
    is_choppy: bool  # whether so many short gaps could be a faster rate's bursts instead

    def rate(self) -> float:
        """A round one, where the timestamps cannot tell the difference."""
        rate = 1 / self.period
        simple = (min(_USUAL_RATES, key=lambda usual: abs(usual - rate)), max(round(rate), 1))
        return float(next((r for r in simple if abs(r / rate - 1) < self.rate_error), rate))


def typical_step(steps: Float64Array) -> float:
    """Of a row, whatever the packets and the gaps. 0 if the timestamps stand still."""
    stride = max(min(len(steps) // 16, 2048), 1)
    typical = np.median(steps[: len(steps) // stride * stride].reshape(-1, stride).mean(1))
    return float(typical or steps.mean() * (np.count_nonzero(steps) > 3))


def fit_clock(steps: Float64Array, known: Sequence[float] = ()) -> Clock | None:
    """``steps`` are the seconds from each row to the next. ``known`` are rates that are stated."""
    typical, backward = typical_step(steps), max(-float(steps.min()), 0)
    if typical <= 0 or np.mean(steps < -_MOST_BACKWARD) > 0.02:
        raise InputError("Its times run backwards. Sort the rows by their times.")
    if backward > _MOST_BACKWARD:
        raise InputError(
            f"Its times run backwards after sample {steps.argmin() + 1}. If two recordings meet "
            "there, split the file. If only the clock is at fault, give the rate with --sfreq HZ."
        )
    if np.count_nonzero(steps > 0) < 2:
        return None
    rows, lasts, times, span = _packets(steps, typical)
    # Short lags pass over frequent losses, and long ones over jitter.
    lags = 4 ** np.arange(int(np.log(len(rows) / 2) / np.log(4)) + 1)
    periods = [np.median((times[n:] - times[:-n]) / (rows[n:] - rows[:-n])) for n in lags]
    starts = [period for period in (*periods, typical, *(1 / rate for rate in known)) if period > 0]
    fits = [_fit(rows, times, span, period, backward) for period in starts]
    level = sorted((fit for fit in fits if fit.is_level), key=lambda fit: fit.jitter)
    if level and level[0].is_choppy:
        rates, within = (known, 0.01) if known else (_USUAL_RATES, 0.003)
        level = [f for f in level if any(abs(r * f.period - 1) < within for r in rates)]
        level = [f for f in level if known or f.lost.sum() < 0.15 * times[-1] or not f.is_choppy]
    rough = (_fit(rows, times, span, period, backward, _SURE_GAP) for period in starts)
    fit = level[0] if level else min(rough, key=lambda fit: fit.jitter)
    is_confirmed = fit.rate() in (known or _USUAL_RATES) and fit.rate_error < 0.003
    shows_gaps = bool(level) and (is_confirmed or fit.jitter < max(_MOST_JITTER, span / 2.5))
    gives_rate = shows_gaps and fit.rate_error < 0.006
    return Clock(fit.rate(), lasts[fit.gaps], fit.lost / fit.period, gives_rate, shows_gaps)


def _packets(
    steps: Float64Array, typical: float
) -> tuple[IndexArray, IndexArray, Float64Array, float]:
    """Each packet's stamped row, last row and time, and the usual seconds between packets.

    Where rows are stamped evenly, each is a packet.
    """
    is_end = steps > typical / 2
    sample, ends = steps[: 20 * _MOST_PACKETS], is_end[: 20 * _MOST_PACKETS]
    if ends.sum() < 2 or np.median(np.bincount(ends.cumsum(), sample * ~ends)) >= _LONGEST_BURST:
        is_end = steps > 0  # these are stretches of a recording, and pauses made ``typical`` long
    lasts = np.flatnonzero(np.r_[is_end, True])
    span = float(np.median(np.diff(np.r_[0, sample.cumsum()][lasts[lasts <= len(sample)]])))
    kept = np.arange(0, len(lasts), len(lasts) // _MOST_PACKETS + 1)
    if len(kept) < len(lasts):
        usual = np.quantile(steps[lasts[kept[:-1]]], max(1 - 20 * _MOST_PACKETS / len(lasts), 0.5))
        long = np.searchsorted(lasts, np.flatnonzero(steps > max(usual, 1.4 * span)))
        kept = np.unique(np.r_[kept, long, long + 1])
    kept = kept[: max(np.searchsorted(kept, len(lasts) - 1), 3)]  # the last may be partial
    firsts, lasts = np.where(kept, lasts[kept - 1] + 1, 0), lasts[kept]
    elapsed = np.zeros(len(steps) + 1)
    steps.cumsum(out=elapsed[1:])
    # Arrival follows a packet's last row. Where packets differ in size, its first may fit better.
    spreads = [
        np.ptp(np.quantile(np.diff(elapsed[r]) / np.diff(r), (0.2, 0.8))) for r in (firsts, lasts)
    ]
    rows = firsts if spreads[0] < spreads[1] / 2 - 1e-3 * typical else lasts
    return rows, lasts, elapsed[rows], span


def _fit(
    rows: IndexArray,
    times: Float64Array,
    span: float,
    period: float,
    backward: float,
    shortest: float = 0,
) -> _Fit:
    for _ in range(4):
        delays = times - rows * period
        # The least delay from here on. A clock may drift, so later rows count for less.
        floor = np.minimum.accumulate((delays + _DRIFT * times)[::-1])[::-1] - _DRIFT * times
        late = delays - floor
        jitter = max(float(np.quantile(late, 0.75)) / 0.75, backward)  # its range, if uniform
        is_exact = jitter < period / 2 and span < 1.5 * period
        rises = floor[1:] - delays[:-1]
        rises[0] *= is_exact or rises[0] > _SURE_GAP  # the first packet alone may have been quick
        least = max(span / 2, jitter, shortest, 0 if is_exact else _SHORTEST_GAP)
        gaps = _proven(np.flatnonzero(rises > least), rises, times, jitter, late.max())
        # Least squares, with one slope and an offset for each stretch between gaps
        stretches = np.searchsorted(gaps, np.arange(len(rows)))
        weights = late <= 1.5 * jitter + 1e-9  # without stalls
        sizes = np.bincount(stretches, weights).clip(1)
        x, y = (v - (np.bincount(stretches, v * weights) / sizes)[stretches] for v in (rows, times))
        squares = max(float((x * x * weights).sum()), 1e-12)
        period = max(float((x * y * weights).sum() / squares), 0) or period
    scatter = float(np.std((y - period * x)[weights]))
    # Neighbours are late together, so the error is taken wider than if they were independent.
    error = (4 * scatter + 1e-9) / squares**0.5 * max(len(x) / 99, 1) ** 0.25 / period
    delays = times - rows * period
    # Each loss is the step in the least delay. Without those steps, that should be level.
    before = np.maximum(np.r_[0, gaps[:-1] + 1], gaps - 50)[: len(gaps)]
    lost = floor[gaps + 1] - np.minimum.reduceat(delays, np.c_[before, gaps + 1].ravel())[::2]
    delays -= np.r_[0, lost.cumsum()][stretches]
    floors = [part.min() for part in np.array_split(delays, np.clip(len(rows) // 5, 1, 16))]
    is_level = np.ptp(floors) < max(0.03, min(span / 2, jitter), 2e-4 * times[-1])
    is_level &= 2 * len(gaps) < len(rows) - 1  # else any period would fit
    short = lost[lost < 1]
    is_brief = not is_exact or times[-1] - lost.sum() < 0.9 * len(gaps)
    is_choppy = len(short) > 3 and short.sum() > 0.02 * times[-1] and is_brief
    return _Fit(period, gaps, lost, jitter, error, bool(is_level), bool(is_choppy))


def _proven(
    gaps: IndexArray, rises: Float64Array, times: Float64Array, jitter: float, latest: float
) -> IndexArray:
    """Ten packets or 2 s before an end or another gap prove little, so it takes a larger rise."""
    at_end = (gaps < 10) | (gaps > len(times) - 10) | (times[gaps + 1] > times[-1] - 2)
    crowded = (np.diff(gaps, append=1e18) < 10) | (np.diff(times[gaps], append=1e18) < 2)
    return gaps[rises[gaps] > np.where(at_end, 2 * latest, 2 * jitter * crowded)]
