"""Columns of timestamps: their unit, the seconds between rows, and rows that were written twice.

All thresholds here are heuristics.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior.io.channels import HEART_RATE, SIGNAL_TYPES, Channel, ChannelType
from physioprior.io.tables.clock import typical_step
from physioprior.io.tables.table import Table
from physioprior.io.text.values import seconds_per
from physioprior.signals.arrays import BoolArray, Float64Array

MIN_UNIX_TIME, MAX_UNIX_TIME = 9e8, 4e9  # seconds: the years 1998 and 2096

_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # seconds
_MIN_RATE, _MAX_RATE = 40, 4200  # Hz; a guessed unit must give a rate between these
_BLOCK, _OVERLAP = 2**20, 2**12  # rows that are searched for repeats at a time


def clock_columns(table: Table) -> list[tuple[Channel, NDArray[Any]]]:
    """The usable columns of timestamps, with the most trusted first."""
    clocks = [
        (channel, times)
        for channel, times in table.of_kind(ChannelType.CLOCK)
        if "sample" not in (channel.unit or "").lower() and _may_be_times(times)
    ]
    # Times of day come last: they are often from the phone's clock, and not the sensor's.
    return sorted(clocks, key=lambda pair: pair[0].unit == "s" and not pair[0].is_guessed)


def _may_be_times(values: NDArray[Any]) -> bool:
    """False for text, and for values that go up and down without a trend, as a signal does."""
    if values.dtype.kind not in "fiu":
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:100_000].astype(float))
    rises, falls = steps[steps > 0], steps[steps < 0]
    is_mixed = 4 * min(len(rises), len(falls)) > len(rises) + len(falls)
    return not is_mixed or bool(abs(rises.sum() + falls.sum()) > 1e-3 * len(rises) * np.ptp(steps))


def steps_in_seconds(
    table: Table, channel: Channel, times: Float64Array, known_rates: Sequence[float]
) -> Float64Array | None:
    """The seconds from each row to the next. None if the times are constant or have no unit."""
    if (steps := _raw_steps(times)) is None:
        return None
    for trials in table.arrays(ChannelType.TRIAL):  # the time may restart with each trial
        steps[(trials[1:] != trials[:-1]) & (steps < 0)] = np.median(steps)
    if not (step := abs(typical_step(steps))):
        return None
    unit = seconds_per(channel.unit or "") or _unix_unit(times, step)
    if unit is None:
        unit = _guess_unit(table, step, len(times))
        # Ticks of an unknown length still show the gaps, if the rate is known.
        if known_rates and not (unit and (unit == 1 or 0.7 < unit * step * known_rates[0] < 1.4)):
            unit = 1 / (step * known_rates[0])
    if unit is None:
        return None
    steps *= unit
    if channel.unit == "s":  # a time of day wraps each hour, at one o'clock, or at midnight
        for period in (3600, 43200):
            steps[(steps < -period + 60) & (steps >= -period)] += period
        steps[(steps < -43200) & (steps >= -86400)] += 86400
    if steps[-1] < -0.5:  # the last line was truncated
        steps[-1] = step * unit
    return steps


def _raw_steps(times: Float64Array) -> Float64Array | None:
    """The steps in the column's unit. Invalid times are interpolated, if three are valid."""
    is_valid = (times > -1e20) & (times < 1e20)
    latest = times[-9999:][is_valid[-9999:]][-99:]
    if is_valid.sum() > 2 and np.median(latest) > MIN_UNIX_TIME:
        is_valid &= times > MIN_UNIX_TIME / 10  # the clock was not yet set
        is_valid[-1] &= times[-1] > times[-2] / 2  # the last line was truncated
    if is_valid.sum() < 3:
        return None
    if is_valid.all():
        return np.diff(times)
    rows = np.flatnonzero(is_valid)
    steps = np.diff(np.interp(np.arange(len(times)), rows, times[rows] - times[rows[0]]))
    steps[: rows[0]] = steps[rows[-1] :] = np.median(steps[rows[0] : rows[-1]])
    return steps


def _unix_unit(times: Float64Array, step: float) -> float | None:
    """The unit in seconds that makes these Unix times, if any does."""
    middle = abs(times[len(times) // 2])
    # A step of over 2.5 s shows a counter of smaller units that happens to be as large.
    units = (unit for unit in _UNITS if step * unit <= 2.5)
    return next((unit for unit in units if MIN_UNIX_TIME < middle * unit < MAX_UNIX_TIME), None)


def _guess_unit(table: Table, step: float, n_rows: int) -> float | None:
    """The unit in seconds that gives a plausible rate. A step of 1 only counts the rows."""
    columns = table.of_kind(*ChannelType)
    has_heart_rate = any(channel.exclusion_reason == HEART_RATE for channel, _ in columns)
    is_slow_log = has_heart_rate and not table.of_kind(*SIGNAL_TYPES)
    is_brief = n_rows * step < 2000  # in milliseconds, it would end within 2 s
    if (is_slow_log and step <= 5) or (1 / _MAX_RATE < step < 1 and is_brief):
        return 1.0
    rates = {unit: 1 / (unit * step) for unit in _UNITS if step != 1}
    return next((unit for unit, rate in rates.items() if _MIN_RATE <= rate <= _MAX_RATE), None)


def find_repeated_rows(table: Table) -> BoolArray | None:
    """Find the rows that have the time and the values of an earlier row.

    Some apps write a row or a packet twice. The result is None if the table has no timestamps or
    running number to show that, or no values to compare.
    """
    counters = table.arrays(ChannelType.COUNTER)
    running = [counts for counts in counters if 3 * np.ptp(counts) > len(counts)]  # do not wrap
    clocks = [times for _, times in clock_columns(table)] + running
    signals = table.arrays(*SIGNAL_TYPES)  # up to four of them are enough to tell rows apart
    compared = signals[:: len(signals) // 4 + 1] + table.arrays(ChannelType.MARKER)
    if not (clocks and compared):
        return None
    times = clocks[0]
    is_repeat = np.zeros(len(times), bool)
    for start in range(0, len(times), _BLOCK):
        block = slice(max(start - _OVERLAP, 0), start + _BLOCK)
        if (np.diff(times[block]) <= 0).any():
            is_repeat[block] |= _find_repeats(times[block], [values[block] for values in compared])
    return is_repeat


def _find_repeats(times: NDArray[Any], columns: Sequence[NDArray[Any]]) -> BoolArray:
    frame = pd.DataFrame(dict(enumerate(columns)))
    value_hashes = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    row_hashes = 31 * value_hashes + pd.util.hash_array(times)
    # The probability that two nearby rows have equal values by chance
    chance = max(np.mean(value_hashes == np.roll(value_hashes, lag)) for lag in range(2, 13))
    is_copy, shares_time = pd.Index(row_hashes).duplicated(), pd.Index(times).duplicated()
    n_differing = np.sum(shares_time & ~is_copy)
    if 10 * n_differing <= min(shares_time.sum(), (~shares_time).sum()) and chance < 0.5:
        return is_copy  # each sample has a timestamp of its own

    # The rows of a packet share a timestamp, and are often equal by chance. So only a run counts
    # that is too long for chance (a probability of 1e-16), and whose values mostly change.
    length = int(np.log(1e-16) / np.log(np.clip(chance, 1e-8, 0.7))) + 1
    if len(times) < 4 * length:
        return np.zeros(len(times), bool)
    changes = value_hashes != np.roll(value_hashes, 1)
    weights = pd.util.hash_array(np.arange(length)) | np.uint64(1)
    run_hashes = np.convolve(row_hashes, weights, "valid")
    is_replayed = pd.Index(run_hashes).duplicated() & (_moving_sum(changes, length) > length / 2)
    is_repeat = _rows_in_runs(is_replayed, length)

    # Or each row came twice in succession. A slow ramp looks alike, so this takes a longer run.
    equals_previous = row_hashes == np.roll(row_hashes, 1)
    for alternate in (slice(0, None, 2), slice(1, None, 2)):
        is_doubled = _moving_sum(equals_previous[alternate], 2 * length) == 2 * length
        is_doubled &= _moving_sum(np.roll(changes, 1)[alternate], 2 * length) > length
        is_repeat[alternate] |= _rows_in_runs(is_doubled, 2 * length)

    # A smooth or periodic signal repeats itself too, but then its packet has no surplus of rows.
    packets = pd.factorize(times, use_na_sentinel=False)[0]
    sizes, n_repeats = np.bincount(packets), np.bincount(packets, is_repeat)
    has_surplus = (sizes - n_repeats / 2 > np.quantile(sizes, 0.1)) | (2 * n_repeats >= sizes)
    return is_repeat & has_surplus[packets]


def _moving_sum(flags: BoolArray, length: int) -> Float64Array:
    return np.convolve(flags, np.ones(length), "valid")


def _rows_in_runs(starts_run: BoolArray, length: int) -> BoolArray:
    return np.convolve(starts_run, np.ones(length)) > 0
