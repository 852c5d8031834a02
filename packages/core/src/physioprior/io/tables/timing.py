"""A table's sampling rate and gaps: from the user, or else its header, or else its timestamps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count
from physioprior.io.channels import HEART_RATE, SIGNALS, Channel, ChannelType
from physioprior.io.limits import check_gaps, check_size, resolve_sfreq
from physioprior.io.source import Source
from physioprior.io.tables import timestamps
from physioprior.io.tables.clock import Clock, fit_clock, typical_step
from physioprior.io.text.values import seconds_per
from physioprior.signals.electrodes import electrode
from physioprior.signals.processing import line_noise

Columns = Sequence[tuple[Channel, NDArray[Any]]]

BRIDGED = 0.05  # seconds of lost samples that a straight line replaces
_ASK = "Give the right rate with --sfreq HZ."


@dataclass(frozen=True)
class Rate:
    """What is known of the rate in Hz, apart from the timestamps."""

    stated: float | None = None
    by_device: bool = False  # whether ``stated`` holds even where the timestamps run backwards
    nominal: Sequence[float] = ()  # those that the device has, which its timestamps come near
    last_resort: Callable[[], float | None] = lambda: None
    is_nominal: bool = False  # whether ``stated`` is only meant to be near the timestamps' rate


def is_unnamed_clock(channel: Channel, values: NDArray[Any] | None) -> bool:
    """It rises, and is no counter. A drifting signal falls now and then too."""
    is_open = (
        channel.guessed and channel.kind is ChannelType.UNKNOWN and not electrode(channel.name)
    )
    if not is_open or values is None or values.dtype.kind not in "fiu":
        return False
    steps = np.diff(values[:100_000].astype(float))
    rises = steps[steps > 0]
    if len(rises) < 8 or (steps < 0).sum() > 0.1 * len(rises):
        return False
    is_unix = abs(values[-1]) > 9e8
    if not is_unix and (np.median(rises) == 1 or (steps < -2 * np.median(rises)).any()):
        return False
    return bool(is_unix or channel.name.isdecimal() or not np.ptp(rises) > 0.5 * np.median(rises))


def clock_columns(columns: Columns) -> Columns:
    """The most trusted first: a time of day is often the phone's, beside the sensor's own."""
    clocks = [(c, v) for c, v in columns if c.kind is ChannelType.CLOCK and v.dtype.kind in "fiu"]
    clocks = [(c, v) for c, v in clocks if "sample" not in (c.unit or "").lower() and _rises(v)]
    return sorted(clocks, key=lambda pair: pair[0].unit == "s" and not pair[0].guessed)


def _rises(values: NDArray[Any]) -> bool:
    """False if it goes up and down alike, whatever its name says."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:100_000].astype(float))
    rises, falls = steps[steps > 0], steps[steps < 0]
    is_mixed = 4 * min(len(rises), len(falls)) > len(rises) + len(falls)
    return not is_mixed or bool(abs(rises.sum() + falls.sum()) > 1e-3 * len(rises) * np.ptp(steps))


def timing_of(source: Source, columns: Columns, rate: Rate) -> tuple[float, NDArray[Any] | None]:
    """The rate, and each row's sample if there are gaps."""
    signals = [v for c, v in columns if c.kind in SIGNALS and v.dtype.kind in "fiu"]
    clock = _first_clock(source, columns, rate)
    sfreq = _chosen_rate(source, clock, rate, signals)
    if clock is not None and not clock.shows_gaps:
        source.note("its timestamps are too uneven to show whether a few samples were lost.")
    clock = clock or _counter_clock(columns, sfreq)
    if clock is None or not len(clock.gaps):
        return sfreq, None
    seconds = np.round(clock.lost) / sfreq
    check_gaps((clock.gaps + 1) / sfreq, seconds, len(columns[0][1]) / sfreq)
    if (long := seconds > BRIDGED).any():
        total = round(seconds[long].sum(), 3)
        source.note(f"{total:g} s are missing, in {format_count(long.sum(), 'gap')}.")
    if short := np.count_nonzero(seconds[~long]):
        source.note(f"bridged {format_count(short, 'gap')} of at most {1000 * BRIDGED:g} ms.")
    steps = np.ones(len(columns[0][1]), np.int64)
    steps[0], steps[clock.gaps + 1] = 0, 1 + np.round(clock.lost)
    return sfreq, steps.cumsum(out=steps)


def _first_clock(source: Source, columns: Columns, rate: Rate) -> Clock | None:
    failure, known = None, [hz for hz in (source.sfreq, rate.stated) if hz]
    for channel, times in clock_columns(columns):
        try:
            steps = _seconds(times.astype(float, copy=False), channel, columns, known)
            if steps is not None and (clock := fit_clock(steps, known or rate.nominal)):
                return clock
        except InputError as error:
            failure = failure or error
    is_answered = source.sfreq and "--sfreq" in str(failure)
    if failure and not (is_answered or (rate.by_device and rate.stated)):
        raise failure
    if failure:
        source.note("its times run backwards, so they are passed over, and no gap is found.")
    return None


def _seconds(
    times: NDArray[Any], channel: Channel, columns: Columns, known: Sequence[float]
) -> NDArray[Any] | None:
    """From each row to the next. None if the times stand still, or merely count the rows."""
    if (steps := timestamps.steps_between(times)) is None:
        return None
    for trials in (values for c, values in columns if c.kind is ChannelType.TRIAL):
        steps[(trials[1:] != trials[:-1]) & (steps < 0)] = np.median(steps)  # time starts anew
    if not (step := abs(typical_step(steps))):
        return None
    unit = seconds_per(channel.unit or "") or timestamps.unix_unit(times, step)
    if unit is None:
        has_rates = any(c.why == HEART_RATE for c, _ in columns)
        slow = has_rates and not any(c.kind in SIGNALS for c, _ in columns)
        unit = timestamps.likeliest_unit(step, len(times), slow) if slow or step != 1 else None
        if known and not (unit and (unit == 1 or 0.7 < unit * step * known[0] < 1.4)):
            unit = 1 / (step * known[0])  # ticks of any length still show the gaps
    if unit is None:
        return None
    steps *= unit
    if channel.unit == "s":  # a time of day starts anew each hour, at one o'clock, or at midnight
        for period in (3600, 43200):
            steps[(steps < -period + 60) & (steps >= -period)] += period
        steps[(steps < -43200) & (steps >= -86400)] += 86400
    if steps[-1] < -0.5:  # the last line was cut short
        steps[-1] = step * unit
    return steps


def _chosen_rate(
    source: Source, clock: Clock | None, rate: Rate, signals: Sequence[NDArray[Any]]
) -> float:
    given, stated = source.sfreq, rate.stated
    if clock is None:
        return resolve_sfreq(stated or (None if given else rate.last_resort()), given)
    near = ([hz for hz in rate.nominal if abs(hz / clock.rate - 1) < off] for off in (0.01, 0.05))
    if not stated and (nominal := next((rates for rates in near if len(rates) == 1), None)):
        clock = replace(clock, rate=nominal[0], gives_rate=True)
    tolerance = (0.01 if rate.is_nominal else 0.02) if clock.gives_rate else 0.25
    if stated and math.isclose(stated, clock.rate, rel_tol=tolerance):
        return resolve_sfreq(stated, given)
    if given:
        if clock.gives_rate and not math.isclose(given, clock.rate, rel_tol=0.01):
            source.note(f"its times say {clock.rate:.4g} Hz, but --sfreq counts.")
        return resolve_sfreq(None, given)
    check_size(sfreq=clock.rate)
    if stated:
        return _arbitrated(source, stated, clock, rate, signals)
    if not clock.gives_rate:
        if len(rate.nominal) == 1:
            return rate.nominal[0]
        raise InputError(
            "Its timestamps are too uneven to give a sampling rate, as arrival times often are. "
            "Give the device's rate with --sfreq HZ."
        )
    hum = None if rate.nominal else line_noise.line_frequency(signals, clock.rate)
    if hum and line_noise.contradicts_sfreq(hum, clock.rate):
        raise InputError(
            f"Its times say {clock.rate:.4g} Hz, but then its mains hum would be at {hum:.3g} Hz, "
            f"and not at 50 or 60. {_ASK}"
        )
    return clock.rate


def _arbitrated(
    source: Source, stated: float, clock: Clock, rate: Rate, signals: Sequence[NDArray[Any]]
) -> float:
    """Between a header and timestamps that disagree."""
    problem = f"header says {stated:g} Hz, and its times say {clock.rate:.4g} Hz"
    rates = [stated, *[clock.rate] * clock.gives_rate]
    humming = [
        hz for hz in rates if line_noise.is_mains(line_noise.line_frequency(signals, hz) or 0)
    ]
    if len(humming) == 1:
        source.note(f"its {problem}. Its mains hum shows that {humming[0]:.4g} is right.")
        return humming[0]
    if rate.is_nominal and clock.gives_rate and math.isclose(stated, clock.rate, rel_tol=0.1):
        source.note(f"its {problem}. The times count, unless --sfreq gives another rate.")
        return clock.rate
    raise InputError(f"Its {problem}. {_ASK}")


def _counter_clock(columns: Columns, sfreq: float) -> Clock | None:
    """From a counter that never wraps round."""
    for channel, counts in columns:
        if channel.kind is ChannelType.COUNTER and len(counts) > 2:
            with np.errstate(invalid="ignore"):
                lost = np.diff(counts.astype(float)) - 1
            if np.mean(lost == 0) > 0.9 and (lost >= 0).all() and lost.sum() < 10 * len(lost):
                return Clock(sfreq, np.flatnonzero(lost), lost[lost > 0])
    return None
