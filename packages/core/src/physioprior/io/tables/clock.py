"""Estimating the sampling rate and the lost samples from a timestamp for each row.

Timestamps may be rounded, be shared by a packet of rows, or tell when a row arrived. The delay of
a row is its timestamp minus its index times the sampling period. Delay that later rows make up is
jitter, and delay that they never make up is a gap. A rate is trusted only if the delay that it
leaves is flat between the gaps.

Times are in seconds. All thresholds here are heuristics.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import BoolArray, Float64Array, IndexArray

_COMMON_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 500, 512, 1000, 1024, 2000, 2048)
_MAX_BACKWARD = 0.9  # seconds by which jitter can reverse two timestamps
_MIN_GAP = 0.024  # seconds, among arrival times; exact timestamps show a single lost sample
_CERTAIN_GAP = 0.5  # seconds, among timestamps that are too uneven to give a rate
_MAX_JITTER = 0.12  # seconds; with more, a lost packet can go unseen
_MAX_BURST = 0.25  # seconds over which the rows of one packet are stamped
_MAX_DRIFT = 1e-3  # of a clock, in seconds per second
_MAX_PACKETS = 10_000  # evenly spaced ones that are fitted, besides those at long steps
_MAX_STEPS = 20 * _MAX_PACKETS  # long steps that are fitted, and steps that show the packet size


class ClockResetError(InputError):
    """The timestamps jump back, but the rows are in order. A known rate can replace them."""


@dataclass(frozen=True, eq=False)
class Clock:
    """What a column of timestamps shows."""

    rate: float  # Hz
    gaps: IndexArray  # the rows after which samples were lost
    lost: Float64Array  # the length of each gap, in sampling periods
    gives_rate: bool = True  # if not, `rate` is only a rough mean
    shows_gaps: bool = True  # if not, short gaps may be missing from `gaps`


@dataclass(frozen=True, eq=False)
class _Packets:
    """Groups of rows that arrived together. If rows are stamped evenly, each row is a packet."""

    rows: IndexArray  # the row of each packet that its timestamp refers to
    last_rows: IndexArray
    times: Float64Array  # since the table's first row
    interval: float  # the median time from one packet to the next


@dataclass(frozen=True, eq=False)
class _Fit:
    """A straight line through the packets' timestamps, with a step at each gap."""

    period: float
    gaps: IndexArray  # the packets after which samples were lost
    lost: Float64Array  # the duration of each gap
    jitter: float
    rate_error: float  # relative
    is_flat: bool  # whether the delay stays the same between the gaps
    is_choppy: bool  # whether its many short gaps could instead be the bursts of a faster rate

    def rounded_rate(self) -> float:
        """A common rate, or else a whole one, if that is within the error of the fit."""
        rate = 1 / self.period
        nearest_common = min(_COMMON_RATES, key=lambda common: abs(common - rate))
        candidates = (nearest_common, max(round(rate), 1))
        return float(next((hz for hz in candidates if abs(hz / rate - 1) < self.rate_error), rate))


def typical_step(steps: Float64Array) -> float:
    """The usual step of one row, robust to packets and gaps. It is 0 if the times are constant."""
    stride = max(min(len(steps) // 16, 2048), 1)
    blocks = steps[: len(steps) // stride * stride].reshape(-1, stride)
    return float(np.median(blocks.mean(1)) or steps.mean() * (np.count_nonzero(steps) > 3))


def fit_clock(steps: Float64Array, known_rates: Sequence[float] = ()) -> Clock | None:
    """Find the rate and the gaps, given the seconds from each row to the next.

    `known_rates` come from the user, the header or the device. The result is None if the times
    hardly ever advance.
    """
    typical, backward = typical_step(steps), max(-float(steps.min()), 0)
    if typical <= 0 or np.mean(steps < -_MAX_BACKWARD) > 0.02:
        raise InputError("Its times run backwards. Sort the rows by their times.")
    if backward > _MAX_BACKWARD:
        raise ClockResetError(
            f"Its times run backwards after sample {steps.argmin() + 1}. If two recordings meet "
            "there, split the file. If only the clock is at fault, give the rate with --sfreq HZ."
        )
    if np.count_nonzero(steps > 0) < 2:
        return None
    packets = _find_packets(steps, typical)
    rows, times = packets.rows, packets.times

    # Guesses of the period. Short lags are robust to frequent gaps, and long ones to jitter.
    lags = 4 ** np.arange(int(np.log(len(rows) / 2) / np.log(4)) + 1)
    periods = [np.median((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag])) for lag in lags]
    periods = [guess for guess in (*periods, typical, *(1 / hz for hz in known_rates)) if guess > 0]
    fits = [_fit_line(packets, period, backward) for period in periods]
    trusted = _trusted_fits(fits, known_rates, times[-1])
    # If none is trusted, the rate is only rough, and only long gaps are looked for.
    rough = (_fit_line(packets, period, backward, _CERTAIN_GAP) for period in periods)
    fit = min(trusted or rough, key=lambda fit: fit.jitter)

    rate = fit.rounded_rate()
    is_confirmed = rate in (known_rates or _COMMON_RATES) and fit.rate_error < 0.003
    is_steady = fit.jitter < max(_MAX_JITTER, packets.interval / 2.5)
    shows_gaps = bool(trusted) and (is_confirmed or is_steady)
    gives_rate = shows_gaps and fit.rate_error < 0.006
    return Clock(rate, packets.last_rows[fit.gaps], fit.lost / fit.period, gives_rate, shows_gaps)


def _trusted_fits(fits: list[_Fit], known_rates: Sequence[float], duration: float) -> list[_Fit]:
    """The fits with a flat delay. If the best is choppy, only those at an expected rate."""
    fits = [fit for fit in fits if fit.is_flat]
    if not (fits and min(fits, key=lambda fit: fit.jitter).is_choppy):
        return fits
    rates, tolerance = (known_rates, 0.01) if known_rates else (_COMMON_RATES, 0.003)
    fits = [fit for fit in fits if any(abs(hz * fit.period - 1) < tolerance for hz in rates)]
    max_lost = np.inf if known_rates else 0.15 * duration
    return [fit for fit in fits if not fit.is_choppy or fit.lost.sum() < max_lost]


def _find_packets(steps: Float64Array, typical: float) -> _Packets:
    """Split the rows into packets at the longer steps. Of a long file, only some are returned."""
    ends_packet = steps > typical / 2
    head, head_ends = steps[:_MAX_STEPS], ends_packet[:_MAX_STEPS]
    durations = np.bincount(head_ends.cumsum(), head * ~head_ends)
    if head_ends.sum() < 2 or np.median(durations) >= _MAX_BURST:
        ends_packet = steps > 0  # those were segments between pauses, which made `typical` long
    last_rows = np.flatnonzero(np.r_[ends_packet, True])
    elapsed = np.zeros(len(steps) + 1)
    steps.cumsum(out=elapsed[1:])
    interval = float(np.median(np.diff(elapsed[last_rows[last_rows <= len(head)]])))

    n_packets = len(last_rows)
    kept = np.arange(0, n_packets, n_packets // _MAX_PACKETS + 1)
    if len(kept) < n_packets:  # add the packets before and after each step that may be a gap
        threshold = np.quantile(steps[last_rows[kept[:-1]]], max(1 - _MAX_STEPS / n_packets, 0.5))
        before = np.searchsorted(last_rows, np.flatnonzero(steps > max(threshold, 1.4 * interval)))
        kept = np.unique(np.r_[kept, before, before + 1])
    kept = kept[: max(np.searchsorted(kept, n_packets - 1), 3)]  # the last may be incomplete
    first_rows, last_rows = np.where(kept, last_rows[kept - 1] + 1, 0), last_rows[kept]

    def period_spread(rows: IndexArray) -> float:
        return float(np.ptp(np.quantile(np.diff(elapsed[rows]) / np.diff(rows), (0.2, 0.8))))

    # A packet arrives after its last row. If packets differ in size, the first may fit far better.
    use_first = period_spread(first_rows) < period_spread(last_rows) / 2 - 1e-3 * typical
    rows = first_rows if use_first else last_rows
    return _Packets(rows, last_rows, elapsed[rows], interval)


def _fit_line(packets: _Packets, period: float, min_jitter: float, min_gap: float = 0) -> _Fit:
    """Starting from `period`, alternate between finding the gaps and fitting the period."""
    rows, times, interval = packets.rows, packets.times, packets.interval
    drift = _MAX_DRIFT * times
    for _ in range(4):
        delays = times - rows * period
        # The least delay from each packet on. The clock may drift, so later ones count for less.
        floor = np.minimum.accumulate((delays + drift)[::-1])[::-1] - drift
        lateness = delays - floor
        jitter = max(float(np.quantile(lateness, 0.75)) / 0.75, min_jitter)  # its range, if uniform
        is_exact = jitter < period / 2 and interval < 1.5 * period  # a precise time for each row
        rises = floor[1:] - delays[:-1]  # the delay after each packet that is never made up
        rises[0] *= is_exact or rises[0] > _CERTAIN_GAP  # the first packet may just have been early
        threshold = max(interval / 2, jitter, min_gap, 0 if is_exact else _MIN_GAP)
        gaps = _find_gaps(rises, threshold, times, jitter, lateness.max())
        segments = np.searchsorted(gaps, np.arange(len(rows)))  # numbered from gap to gap
        is_punctual = lateness <= 1.5 * jitter + 1e-9  # not held up by a stall
        period, error = _fit_period(packets, segments, is_punctual, period)

    # The duration of a gap is the step in the least delay, from that of the 50 packets before it.
    delays = times - rows * period
    starts = np.maximum(np.r_[0, gaps[:-1] + 1], gaps - 50)[: len(gaps)]
    lost = floor[gaps + 1] - np.minimum.reduceat(delays, np.c_[starts, gaps + 1].ravel())[::2]
    # Without those steps, the least delay should be the same in each of up to 16 parts.
    delays -= np.r_[0, lost.cumsum()][segments]
    floors = [part.min() for part in np.array_split(delays, np.clip(len(rows) // 5, 1, 16))]
    is_flat = np.ptp(floors) < max(0.03, min(interval / 2, jitter), 2e-4 * times[-1])
    is_flat &= 2 * len(gaps) < len(rows) - 1  # with more gaps, any period would fit
    # Gaps of under 1 s are suspect if they take 2% of the time. Among exact timestamps, the
    # segments between the gaps must also average under 0.9 s.
    short = lost[lost < 1]
    may_be_bursts = not is_exact or times[-1] - lost.sum() < 0.9 * len(gaps)
    is_choppy = len(short) > 3 and short.sum() > 0.02 * times[-1] and may_be_bursts
    return _Fit(period, gaps, lost, jitter, error, bool(is_flat), bool(is_choppy))


def _find_gaps(
    rises: Float64Array, threshold: float, times: Float64Array, jitter: float, max_lateness: float
) -> IndexArray:
    """The packets after which the delay rises for good.

    Within ten packets or 2 s of an end or of the next gap, there is little evidence that the rise
    lasts, so it must be larger.
    """
    gaps = np.flatnonzero(rises > threshold)
    at_end = (gaps < 10) | (gaps > len(times) - 10) | (times[gaps + 1] > times[-1] - 2)
    is_crowded = (np.diff(gaps, append=np.inf) < 10) | (np.diff(times[gaps], append=np.inf) < 2)
    return gaps[rises[gaps] > np.where(at_end, 2 * max_lateness, 2 * jitter * is_crowded)]


def _fit_period(
    packets: _Packets, segments: IndexArray, is_used: BoolArray, previous: float
) -> tuple[float, float]:
    """Least squares, with one slope and an offset for each segment.

    Return the slope, or `previous` if that is not positive, and its relative error.
    """
    sizes = np.bincount(segments, is_used).clip(1)
    x = packets.rows - (np.bincount(segments, packets.rows * is_used) / sizes)[segments]
    y = packets.times - (np.bincount(segments, packets.times * is_used) / sizes)[segments]
    sum_squares = max(float((x * x * is_used).sum()), 1e-12)
    period = max(float((x * y * is_used).sum() / sum_squares), 0) or previous
    scatter = float(np.std((y - period * x)[is_used]))
    # Four standard errors, widened because neighbouring packets are late together
    error = (4 * scatter + 1e-9) / sum_squares**0.5 * max(len(x) / 99, 1) ** 0.25
    return period, error / period
