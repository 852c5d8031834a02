"""A table's sampling rate and gaps, from its header, its columns and the user."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, counted
from physioprior.files.channels import HEART_RATE, SIGNALS, Channel, Kind
from physioprior.files.limits import agreed_rate
from physioprior.files.source import Source
from physioprior.files.tables.clock import Clock, clock_of
from physioprior.files.text.values import seconds_per
from physioprior.signals.electrodes import electrode

Columns = Sequence[NDArray[Any] | None]

BRIDGED = 0.05  # seconds of lost samples that a straight line replaces


@dataclass(frozen=True)
class Rate:
    """What is known of the rate in Hz, apart from the time stamps."""

    stated: float | None = None
    by_device: bool = False  # whether ``stated`` holds even against the stamps
    nominal: Sequence[float] = ()  # those that the device has, which its stamps come near
    last_resort: Callable[[], float | None] = lambda: None


def timing_of(
    source: Source, channels: Sequence[Channel], values: Columns, rate: Rate
) -> tuple[list[Channel], float, NDArray[np.int64] | None]:
    """The channels with their clocks found, the rate, and each row's sample if there are gaps."""
    channels = [
        Channel(own.name, Kind.CLOCK, "") if _is_unnamed_clock(own, column, len(channels)) else own
        for own, column in zip(channels, values, strict=True)
    ]
    try:
        clock = _first_clock(channels, values)
    except InputError:
        if not (rate.by_device and rate.stated):
            raise
        source.note("its times run backwards, so they are passed over, and no gap is found.")
        clock = None
    sfreq = _agreed(source, clock, rate)
    if clock is not None and (clock.is_sure or math.isclose(clock.rate, sfreq, rel_tol=0.1)):
        samples = clock.samples(sfreq)
    else:
        samples = _counted_samples(channels, values, sfreq)
    if samples is not None:
        lost = (np.diff(samples) - 1) / sfreq
        if (long := lost > BRIDGED).any():
            source.note(f"{lost[long].sum():.3g} s are missing, in {counted(long.sum(), 'gap')}.")
        if short := np.count_nonzero(lost[~long]):
            source.note(f"bridged {counted(short, 'gap')} of at most {1000 * BRIDGED:g} ms.")
    return channels, sfreq, samples


def _is_unnamed_clock(channel: Channel, values: NDArray[Any] | None, columns: int) -> bool:
    """It rises, and is no counter. A drifting signal falls now and then too."""
    is_open = channel.guessed and channel.kind is Kind.UNKNOWN and not electrode(channel.name)
    if not is_open or columns == 1 or values is None or values.dtype.kind not in "fiu":
        return False
    steps = np.diff(values[:100_000].astype(float))
    rises = steps[steps > 0]
    if len(rises) < 8 or (steps < 0).sum() > 0.1 * len(rises):
        return False
    is_unix = abs(values[-1]) > 9e8
    if not is_unix and (np.median(rises) == 1 or (steps < -2 * np.median(rises)).any()):
        return False
    return bool(is_unix or channel.name.isdecimal() or not np.ptp(rises) > 0.5 * np.median(rises))


def _first_clock(channels: Sequence[Channel], values: Columns) -> Clock | None:
    pairs = [(own, v) for own, v in zip(channels, values, strict=True) if v is not None]
    trials = next((v for own, v in pairs if own.kind is Kind.TRIAL), None)
    restarts = None if trials is None else np.flatnonzero(trials[1:] != trials[:-1]) + 1
    others = [own for own, _ in pairs if own.kind in SIGNALS]
    slow = not others and any(own.why == HEART_RATE for own, _ in pairs)
    clocks = [(own, v) for own, v in pairs if own.kind is Kind.CLOCK and v.dtype.kind in "fiu"]
    failure = None
    # A time of day is often the phone's, beside the sensor's own.
    for channel, times in sorted(
        clocks, key=lambda pair: pair[0].unit == "s" and not pair[0].guessed
    ):
        unit = channel.unit or ""
        if unit.lower().startswith("sample") or _wavers(times):
            continue
        try:
            clock = clock_of(times.astype(float), seconds_per(unit), restarts=restarts, slow=slow)
        except InputError as error:
            failure = failure or error
        else:
            if clock is not None:
                return clock
    if failure:
        raise failure
    return None


def _wavers(values: NDArray[Any]) -> bool:
    """Whether it goes up and down alike, whatever its name says."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:100_000].astype(float))
    rises, falls = steps[steps > 0], steps[steps < 0]
    return 4 * min(len(rises), len(falls)) > len(rises) + len(falls) and bool(
        abs(rises.sum() + falls.sum()) < 0.1 * rises.sum()
    )


def _agreed(source: Source, clock: Clock | None, rate: Rate) -> float:
    given, stated = source.sfreq, rate.stated
    if clock is None:
        return agreed_rate(stated or (None if given else rate.last_resort()), given)
    options = [*rate.nominal, *filter(None, [given] * clock.in_packets)]
    measured = next((own for own in options if abs(own / clock.rate - 1) < 0.01), None) or next(
        (own for own in options if abs(own / clock.rate - 1) < 0.05), clock.rate
    )
    if not (stated and clock.is_sure) or math.isclose(stated, measured, rel_tol=0.1):
        return agreed_rate(stated or measured, given)
    if given and any(math.isclose(given, own, rel_tol=0.05) for own in (stated, measured)):
        return agreed_rate(None, given)
    problem = f"header says {stated:g} Hz, and its times say {measured:.4g} Hz"
    if not rate.by_device:
        raise InputError(f"Its {problem}. Give the right one with --sfreq HZ.")
    source.note(f"its {problem}. The header counts, unless --sfreq gives the other.")
    return agreed_rate(stated, given)


def _counted_samples(
    channels: Sequence[Channel], values: Columns, sfreq: float
) -> NDArray[np.int64] | None:
    """Each row's sample, if a counter that never wraps round skips some."""
    for channel, counts in zip(channels, values, strict=True):
        if channel.kind is Kind.COUNTER and counts is not None and len(counts) > 2:
            with np.errstate(invalid="ignore"):
                lost = np.diff(counts.astype(float)) - 1
            if np.mean(lost == 0) > 0.9 and (lost >= 0).all() and lost.sum() < 10 * len(lost):
                gaps = np.flatnonzero(lost)
                return Clock(sfreq, len(counts), gaps, lost[gaps] / sfreq).samples(sfreq)
    return None
