"""Choosing a table's sampling rate from its header, its timestamps and --sfreq, and finding gaps.

The rules are listed under "Sampling rate and gaps" in docs/devices.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count
from physioprior.io.channels import SIGNAL_TYPES, ChannelType
from physioprior.io.limits import check_gaps, check_size, resolve_sfreq
from physioprior.io.source import Source
from physioprior.io.tables.clock import Clock, ClockResetError, fit_clock
from physioprior.io.tables.table import Table
from physioprior.io.tables.timestamps import clock_columns, steps_in_seconds
from physioprior.signals.arrays import IndexArray
from physioprior.signals.processing.line_noise import contradicts_sfreq, is_mains, line_frequency

MAX_BRIDGED = 0.05  # seconds: a gap up to this length is interpolated
_ASK_FOR_RATE = "Give the right rate with --sfreq HZ."


@dataclass(frozen=True)
class RateHints:
    """What is known of the sampling rate, apart from the timestamps. Rates are in Hz.

    Attributes
    ----------
    stated : float or None
        The rate in the file's header.
    by_device : bool
        Whether the device wrote `stated`, which then holds even if the timestamps run backwards.
    device_rates : sequence of float
        The rates that the device offers. The timestamps choose among them.
    fallback : callable
        Returns a rate or None. It is called only if nothing else gives a rate.
    is_nominal : bool
        Whether `stated` is only approximate, so that the timestamps may correct it.
    """

    stated: float | None = None
    by_device: bool = False
    device_rates: Sequence[float] = ()
    fallback: Callable[[], float | None] = lambda: None
    is_nominal: bool = False


def find_timing(source: Source, table: Table, rate: RateHints) -> tuple[float, IndexArray | None]:
    """Return the sampling rate, and each row's sample index if there are gaps."""
    clock = _first_clock(source, table, rate)
    signals = [values for values in table.arrays(*SIGNAL_TYPES) if values.dtype.kind in "fiu"]
    sfreq = _choose_rate(source, clock, rate, signals)
    if clock is not None and not clock.shows_gaps:
        source.note("its timestamps are too uneven to show whether a few samples were lost.")
    clock = clock or _clock_from_counter(table, sfreq)
    if clock is None or not len(clock.gaps):
        return sfreq, None

    n_rows, n_lost = len(table.arrays(*ChannelType)[0]), np.round(clock.lost)
    seconds = n_lost / sfreq
    check_gaps((clock.gaps + 1) / sfreq, seconds, n_rows / sfreq)
    if (is_long := seconds > MAX_BRIDGED).any():
        total = round(seconds[is_long].sum(), 3)
        source.note(f"{total:g} s are missing, in {format_count(is_long.sum(), 'gap')}.")
    if n_short := np.count_nonzero(seconds[~is_long]):
        source.note(f"bridged {format_count(n_short, 'gap')} of at most {1000 * MAX_BRIDGED:g} ms.")
    steps = np.ones(n_rows, np.int64)
    steps[0] = 0
    steps[clock.gaps + 1] = 1 + n_lost
    return sfreq, steps.cumsum(out=steps)


def _first_clock(source: Source, table: Table, rate: RateHints) -> Clock | None:
    """Fit the first usable column of timestamps."""
    known_rates = [hz for hz in (source.sfreq, rate.stated) if hz]
    failure = None
    for channel, times in clock_columns(table):
        steps = steps_in_seconds(table, channel, times.astype(float, copy=False), known_rates)
        try:
            if steps is not None and (clock := fit_clock(steps, known_rates or rate.device_rates)):
                return clock
        except InputError as error:  # its times run backwards
            failure = failure or error
    if failure:
        user_gave_rate = source.sfreq and isinstance(failure, ClockResetError)
        if not (user_gave_rate or (rate.by_device and rate.stated)):
            raise failure
        source.note("its times run backwards, so they are passed over, and no gap is found.")
    return None


def _choose_rate(
    source: Source, clock: Clock | None, rate: RateHints, signals: Sequence[NDArray[Any]]
) -> float:
    given, stated = source.sfreq, rate.stated
    if clock is None:
        return resolve_sfreq(stated or (None if given else rate.fallback()), given)
    if not stated:
        clock = _snap_to_device_rate(clock, rate.device_rates)
    tolerance = (0.01 if rate.is_nominal else 0.02) if clock.gives_rate else 0.25
    if stated and math.isclose(stated, clock.rate, rel_tol=tolerance):
        return resolve_sfreq(stated, given)
    if given:
        if clock.gives_rate and not math.isclose(given, clock.rate, rel_tol=0.01):
            source.note(f"its times say {clock.rate:.4g} Hz, but --sfreq counts.")
        return resolve_sfreq(None, given)
    check_size(sfreq=clock.rate)
    if stated:
        return _resolve_conflict(source, stated, clock, rate.is_nominal, signals)
    if not clock.gives_rate:
        if len(rate.device_rates) == 1:
            return rate.device_rates[0]
        raise InputError(
            "Its timestamps are too uneven to give a sampling rate, as arrival times often are. "
            "Give the device's rate with --sfreq HZ."
        )
    hum = None if rate.device_rates else line_frequency(signals, clock.rate)
    if hum and contradicts_sfreq(hum, clock.rate):
        raise InputError(
            f"Its times say {clock.rate:.4g} Hz, but then its mains hum would be at {hum:.3g} Hz, "
            f"and not at 50 or 60. {_ASK_FOR_RATE}"
        )
    return clock.rate


def _snap_to_device_rate(clock: Clock, device_rates: Sequence[float]) -> Clock:
    """Adopt one of the device's rates, if it alone is within 1%, or else 5%, of the clock's."""
    for tolerance in (0.01, 0.05):
        near = [hz for hz in device_rates if abs(hz / clock.rate - 1) < tolerance]
        if len(near) == 1:
            return replace(clock, rate=near[0], gives_rate=True)
    return clock


def _resolve_conflict(
    source: Source, stated: float, clock: Clock, is_nominal: bool, signals: Sequence[NDArray[Any]]
) -> float:
    """Decide between a header and timestamps that disagree, by the mains hum if there is any."""
    problem = f"header says {stated:g} Hz, and its times say {clock.rate:.4g} Hz"
    candidates = [stated, clock.rate] if clock.gives_rate else [stated]
    confirmed = [hz for hz in candidates if is_mains(line_frequency(signals, hz) or 0)]
    if len(confirmed) == 1:
        source.note(f"its {problem}. Its mains hum shows that {confirmed[0]:.4g} is right.")
        return confirmed[0]
    if is_nominal and clock.gives_rate and math.isclose(stated, clock.rate, rel_tol=0.1):
        source.note(f"its {problem}. The times count, unless --sfreq gives another rate.")
        return clock.rate
    raise InputError(f"Its {problem}. {_ASK_FOR_RATE}")


@np.errstate(invalid="ignore")
def _clock_from_counter(table: Table, sfreq: float) -> Clock | None:
    """Find the gaps from a counter that rises by 1 in over 90% of the rows, and never wraps."""
    for counts in table.arrays(ChannelType.COUNTER):
        lost = np.diff(counts.astype(float)) - 1
        is_steady = len(counts) > 2 and np.mean(lost == 0) > 0.9 and (lost >= 0).all()
        if is_steady and lost.sum() < 10 * len(lost):
            return Clock(sfreq, np.flatnonzero(lost), lost[lost > 0])
    return None
