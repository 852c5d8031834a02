"""A table of columns, and the recording that it holds."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events
from physioprior.io.annotations.triggers import MOST_CODES, events_from_markers
from physioprior.io.channels import (
    SIGNALS,
    TRIGGER,
    WAVEFORMS,
    Channel,
    ChannelType,
    check_distinct,
    is_named_trigger,
    refine_channel_types,
)
from physioprior.io.limits import check_values
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Source
from physioprior.io.tables import timing
from physioprior.io.tables.channel_types import infer_channel_types
from physioprior.io.tables.timestamps import repeated_rows

_MOST_GUESSED = 64  # kinds of event in a column that is not named as markers


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length: numbers, text as objects, or None for one that was not read."""

    channels: list[Channel]
    values: list[NDArray[Any] | None]
    start_time: datetime.time | None = None  # of its first row

    def column(self, name: str) -> NDArray[Any] | None:
        names = [channel.name.casefold() for channel in self.channels]
        return self.values[names.index(name.casefold())] if name.casefold() in names else None

    def of_kind(self, *kinds: ChannelType) -> list[tuple[Channel, NDArray[Any]]]:
        pairs = zip(self.channels, self.values, strict=True)
        return [
            (channel, values)
            for channel, values in pairs
            if channel.kind in kinds and values is not None
        ]

    def only(self, rows: Any) -> "Table":
        return Table(
            self.channels, [None if column is None else column[rows] for column in self.values]
        )


class TableRecording(InMemoryRecording):
    kept_rows: Any  # an index into the table's
    kept_samples: NDArray[np.int64] | None  # of those rows, if there are gaps


def as_recording(
    source: Source,
    table: Table,
    rate: timing.Rate | None = None,
    events: Sequence[Events] = (),
    place: str = "the column",
) -> TableRecording:
    """``rate`` is what the file says about it apart from its rows; ``events`` precede theirs."""
    check_distinct(table.channels)
    channels = [
        Channel(c.name, ChannelType.CLOCK, "")
        if len(table.values) > 1 and timing.is_unnamed_clock(c, v)
        else c
        for c, v in zip(
            source.with_markers(refine_channel_types(table.channels)), table.values, strict=True
        )
    ]
    start_time, table = table.start_time, Table(channels, table.values)
    whole = table.only(rows := _unrepeated_rows(source, table))
    has_samples = _rows_with_samples(whole)
    table = whole if has_samples is None else whole.only(has_samples)
    sfreq, samples = timing.timing_of(source, table.of_kind(*ChannelType), rate or timing.Rate())
    channels = infer_channel_types(channels, table.values, sfreq)
    length = None if samples is None else int(samples[-1]) + 1
    kept = [channel.kind in WAVEFORMS for channel in channels]
    check_values(sum(kept) * (length or 0))
    values = [
        _spread(v, samples, sfreq) if v is not None and is_kept and v.dtype != object else None
        for v, is_kept in zip(table.values, kept, strict=True)
    ]
    if all(column is None for column in values):
        raise InputError(
            "It has times, counters or events, but no column of samples. Export the signal itself."
        )
    if has_samples is not None:  # an event's own row belongs to the next sample
        following = np.minimum(has_samples.cumsum() - has_samples, has_samples.sum() - 1)
        samples = following if samples is None else samples[following]
    in_columns = _events(Table(channels, whole.values), place, sfreq, samples)
    recording = TableRecording(source, channels, values, sfreq, events=[*events, *in_columns])
    recording.kept_rows, recording.kept_samples = rows, samples
    recording.start_time = start_time
    return recording


def _unrepeated_rows(source: Source, table: Table) -> Any:
    """Some apps write a row or a packet twice. Its timestamp or running number shows that."""
    counters = [v for _, v in table.of_kind(ChannelType.COUNTER) if 3 * np.ptp(v) > len(v)]
    times = [*(v for _, v in timing.clock_columns(table.of_kind(ChannelType.CLOCK))), *counters]
    signals = table.of_kind(*SIGNALS)  # a few of them tell rows apart
    compared = [v for _, v in signals[:: len(signals) // 4 + 1] + table.of_kind(ChannelType.MARKER)]
    if not (times and compared and (repeated := repeated_rows(times[0], compared)).any()):
        return slice(None)
    source.note(f"left out {format_count(repeated.sum(), 'repeated row')}.")
    return ~repeated


def _rows_with_samples(table: Table) -> NDArray[np.bool_] | None:
    """None, unless events have rows of their own, as in Mind Monitor."""
    marks = [column for _, column in table.of_kind(ChannelType.MARKER) if column.dtype == object]
    signals = [column for _, column in table.of_kind(*SIGNALS) if column.dtype.kind == "f"]
    if not (marks and signals and (empty := np.isnan(signals[0])).any()):
        return None
    for column in signals[1:]:
        empty &= np.isnan(column)
    for column in marks:
        marked = column != ""
        if marked.any() and empty[marked].all() and not marked.all():
            return ~marked
    return None


def _spread(values: NDArray[Any], samples: NDArray[np.int64] | None, sfreq: float) -> NDArray[Any]:
    """With NaN in long gaps, and a line across short ones."""
    if samples is None:
        return values
    whole, lost = np.full(samples[-1] + 1, np.nan, np.float32), np.diff(samples) - 1
    before = np.flatnonzero((lost > 0) & (lost <= timing.BRIDGED * sfreq))
    rows = np.repeat(before, lost[before])
    onward = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    with np.errstate(over="ignore", invalid="ignore"):
        whole[samples] = values
        first, last = whole[samples[rows]], whole[samples[rows + 1]]
        whole[samples[rows] + onward] = first + (last - first) * onward / (lost[rows] + 1)
    return whole


def _events(
    table: Table, place: str, sfreq: float, samples: NDArray[np.int64] | None
) -> list[Events]:
    trials = next((column for _, column in table.of_kind(ChannelType.TRIAL)), None)
    found = []
    for kind, most in ((ChannelType.MARKER, MOST_CODES), (ChannelType.CODES, _MOST_GUESSED)):
        for channel, marks in table.of_kind(kind):
            is_guess = kind is ChannelType.CODES
            if not _holds_codes(marks, most, is_guess=is_guess):
                continue
            labels = not is_named_trigger(channel.name) and channel.why != TRIGGER
            column_events = events_from_markers(
                place, channel.name, marks, sfreq, labels=labels, trials=trials, samples=samples
            )
            found.append(replace(column_events, guessed=is_guess))
    return found


def _holds_codes(marks: NDArray[Any], most: int, *, is_guess: bool) -> bool:
    is_text = marks.dtype == object
    if is_text and not is_guess:
        return True
    distinct = pd.unique(marks[1:][marks[1:] != marks[:-1]])
    if not is_guess:
        return len(distinct) <= most
    is_whole = is_text or not np.any(np.nan_to_num(distinct) % 1)
    return is_whole and 0 < len(distinct) <= most
