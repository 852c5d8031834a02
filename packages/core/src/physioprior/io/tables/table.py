"""From a text with a row for each sample to a table, whatever wrote it."""

import datetime
import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.io.channels import SIGNALS, Channel, ChannelType, channel_from_name
from physioprior.io.limits import check_values
from physioprior.io.source import Source
from physioprior.io.start_time import timestamp_time
from physioprior.io.tables.recording import Table
from physioprior.io.text.columns import ColumnType, read_columns
from physioprior.io.text.layout import Column, Layout
from physioprior.signals.units import stated_unit

_CELLS_AT_ONCE = 4 * 10**7
_EXACT_IN_FLOAT32 = 2**24
_MOST_MARKS = 12  # distinct ones among the probes; a column with more may be misnamed


def guess_channel(column: Column, name: str | None = None, unit: str | None = None) -> Channel:
    """What a column seems to be. ``name`` replaces its own, and ``unit`` is the file's usual."""
    name = column.name if name is None else name
    channel = channel_from_name(name or str(column.place + 1), stated_unit(column.unit) or unit)
    if column.kind == "clock" and channel.kind is not ChannelType.MARKER:
        return Channel(channel.name, ChannelType.CLOCK, "s")
    if column.kind == "number":
        return replace(channel, unit=column.unit) if channel.kind is ChannelType.CLOCK else channel
    if channel.kind in (ChannelType.MARKER, ChannelType.TRIAL):
        return channel
    if channel.kind is ChannelType.UNKNOWN:
        return channel.taken_as(
            ChannelType.CODES, "text" if column.kind == "text" else "mostly empty"
        )
    return channel.taken_as(ChannelType.UNUSED, f"{channel.reason}, in few rows or as text")


def read_table(
    source: Source, layout: Layout, channels: Sequence[Channel], text: str | None = None
) -> Table:
    """``channels`` describe the layout's columns. ``text`` replaces the file's own."""
    if len(channels) != len(layout.columns):
        raise InputError(
            f"Its header announces {len(channels)} columns, and its rows have "
            f"{len(layout.columns)}. Export it again, without editing it."
        )
    channels = source.with_markers(channels)
    types = [_column_type(*pair) for pair in zip(layout.columns, channels, strict=True)]
    if types[0] in (ColumnType.SKIPPED, ColumnType.NUMBERS) and layout.columns[0].kind == "number":
        types[0] = ColumnType.SIGNAL  # text there shows a footer
    n_lines = len(source.lines) * source.path.stat().st_size / len(source.head)  # an estimate
    check_values(n_lines * sum(read is not ColumnType.SKIPPED for read in types))
    at_once = text is None and n_lines * layout.fields < _CELLS_AT_ONCE
    file = source.open_text() if text is None else io.StringIO(text)
    with file, warnings.catch_warnings(action="ignore"):
        values = read_columns(file, layout, types, at_once=at_once)
    return Table(channels, values, _start_time(layout, values))


def _start_time(layout: Layout, values: Sequence[NDArray[Any] | None]) -> datetime.time | None:
    """From the first column of local timestamps. One that stands still is some other date."""
    for column, times in zip(layout.columns, values, strict=True):
        if column.kind != "clock" or not column.cells or times is None or times.dtype != float:
            continue
        if times[-1] != times[0] and (start := timestamp_time(column.cells[0], times[0])):
            return start
    return None


def _column_type(column: Column, channel: Channel) -> ColumnType:
    if channel.kind is ChannelType.UNUSED:
        return ColumnType.SKIPPED
    if channel.kind in (ChannelType.MARKER, ChannelType.TRIAL):
        is_misnamed = channel.guessed and len(set(column.probes)) > _MOST_MARKS
        return ColumnType.SIGNAL if is_misnamed and not column.rising else ColumnType.TEXT
    if channel.kind is ChannelType.CODES:
        return ColumnType.NUMBERS if column.kind == "number" else ColumnType.TEXT
    may_be_times = column.rising or bool(np.any(np.abs(column.probes) > _EXACT_IN_FLOAT32))
    if channel.kind in (ChannelType.CLOCK, ChannelType.COUNTER) or (
        channel.guessed and may_be_times
    ):
        return ColumnType.TIMES
    return ColumnType.SIGNAL if channel.kind in (*SIGNALS, ChannelType.EOG) else ColumnType.NUMBERS
