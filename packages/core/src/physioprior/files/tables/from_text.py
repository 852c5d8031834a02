"""From a text with a row for each sample to a table, whatever wrote it."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from physioprior.errors import InputError
from physioprior.files.channels import WAVEFORMS, Channel, Kind, by_name
from physioprior.files.source import Source
from physioprior.files.tables.table import Table
from physioprior.files.text.columns import As, read_columns
from physioprior.files.text.layout import Column, Layout
from physioprior.files.text.lines import encoding_of
from physioprior.signals.units import stated_unit

_EXACT_IN_FLOAT32 = 2**24
_MOST_MARKS = 12  # distinct ones among the probes; a column with more may be misnamed


def described(column: Column, name: str | None = None, unit: str | None = None) -> Channel:
    """What a column seems to be. ``name`` replaces its own, and ``unit`` is the file's usual."""
    name = column.name if name is None else name
    channel = by_name(name or str(column.place + 1), stated_unit(column.unit) or unit)
    if column.kind == "clock" and channel.kind is not Kind.MARKER:
        return Channel(channel.name, Kind.CLOCK, "s")
    if column.kind == "number":
        return replace(channel, unit=column.unit) if channel.kind is Kind.CLOCK else channel
    if channel.kind in (Kind.MARKER, Kind.TRIAL):
        return channel
    if channel.kind is Kind.UNKNOWN:
        return channel.taken_as(Kind.CODES, "text" if column.kind == "text" else "mostly empty")
    return channel.taken_as(Kind.UNUSED, f"{channel.reason}, in few rows or as text")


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
    ways = [_way(*own) for own in zip(layout.columns, channels, strict=True)]
    if ways[0] in (As.NOTHING, As.NUMBERS) and layout.columns[0].kind == "number":
        ways[0] = As.SIGNAL  # text there shows a footer
    with _opened(source) if text is None else io.StringIO(text) as file:
        return Table(channels, read_columns(file, layout, ways))


def _opened(source: Source) -> IO[Any]:
    """pandas wants UTF-8, so that is not decoded first, unless its lines end in CR alone."""
    encoding = encoding_of(source.head)
    if encoding == "utf-8-sig" and not re.search(rb"\r[^\n]", source.head):
        return source.path.open("rb")
    return source.path.open(encoding=encoding, errors="replace")


def _way(column: Column, channel: Channel) -> As:
    if channel.kind is Kind.UNUSED:
        return As.NOTHING
    if channel.kind in (Kind.MARKER, Kind.TRIAL):
        is_waveform = len(set(column.probes)) > _MOST_MARKS
        return As.SIGNAL if channel.guessed and is_waveform and not column.rising else As.TEXT
    if channel.kind is Kind.CODES:
        return As.NUMBERS if column.kind == "number" else As.TEXT
    may_be_times = column.rising or bool(np.any(np.abs(column.probes) > _EXACT_IN_FLOAT32))
    if channel.kind in (Kind.CLOCK, Kind.COUNTER) or (channel.guessed and may_be_times):
        return As.TIMES
    return As.SIGNAL if channel.kind in WAVEFORMS and channel.kind is not Kind.OTHER else As.NUMBERS
