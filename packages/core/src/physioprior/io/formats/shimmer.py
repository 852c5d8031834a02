"""Shimmer's exports: Consensys has a row of names and one of units, and Capture two more."""

import re
from itertools import zip_longest

from physioprior.io.channels import PAIR, Channel, ChannelType
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
    sniff,
)
from physioprior.io.text.layout import split_cells
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import stated_unit

_NAMES = r"time.?stamp[\w ]*[_ ](un)?cal\b"
_FORMS = r"^\W*(raw|cal|uncal)\W+(raw|cal|uncal)\b"  # Capture's third row


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    lines = [line for line in layout.preamble if line.strip(' \t,;"')]
    top = next((n for n, line in enumerate(lines) if re.search(r"time.?stamp", line, re.I)), 0)
    rows = [split_cells(line, layout.separator) for line in lines[top:]]
    names, units = (rows[:-1], rows[-1]) if len(rows) > 1 else (rows, [])
    joined = (
        "_".join(filter(None, name_parts)) for name_parts in zip_longest(*names, fillvalue="")
    )
    spare = [""] * len(layout.columns)
    headings = zip(layout.columns, [*joined, *spare], [*units, *spare], strict=False)
    channels = [_channel(*heading) for heading in headings]
    if any(channel.kind is ChannelType.ECG and channel.unit for channel in channels):
        channels = [
            channel.taken_as(ChannelType.OTHER, "not calibrated")
            if channel.kind is ChannelType.ECG and not channel.unit
            else channel
            for channel in channels
        ]
    return as_recording(source, read_table(source, layout, channels))


def _channel(column: Column, name: str, unit: str) -> Channel:
    name = name or column.name
    if re.search(r"time.?stamp", name, re.I):
        if column.kind == "clock":
            return guess_channel(column, name)
        if re.search(r"_(raw|uncal)$", name, re.I):
            return Channel(name, ChannelType.UNUSED, why=ChannelType.CLOCK.value)
        return Channel(name, ChannelType.CLOCK, unit if seconds_per(unit) else "ms")
    if re.search(r"status|_sta\b", name, re.I):
        return Channel(name, ChannelType.UNUSED)
    # The name starts with the sensor's, which the user chooses, and which may be ECG.
    channel = guess_channel(column, name, stated_unit(unit.strip("*")))
    if PAIR.search(name) and (
        channel.kind is ChannelType.UNKNOWN or re.search(r"\dbit", name, re.I)
    ):
        return channel.taken_as(ChannelType.ECG)
    return channel


FORMATS = (
    Format("Shimmer", TEXT, _read, lambda source: source.find(_NAMES) or source.find(_FORMS)),
)
