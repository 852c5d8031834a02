"""Shimmer's exports: Consensys writes a row of names and one of units, and Capture two more."""

import re
from itertools import chain, repeat, zip_longest

from physioprior.io.channels import ELECTRODE_PAIR, Channel, ChannelType
from physioprior.io.source import Source, text_format
from physioprior.io.tables import TableRecording, as_recording, read_table
from physioprior.io.text.layout import Column, sniff, split_cells
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import parse_unit

_CONSENSYS = r"time.?stamp[\w ]*[_ ](un)?cal\b"  # a name such as Timestamp_Unix_CAL
_CAPTURE = r"^\W*(raw|cal|uncal)\W+(raw|cal|uncal)\b"  # its third row


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    lines = [line for line in layout.preamble if line.strip(' \t,;"')]
    top = next((i for i, line in enumerate(lines) if re.search(r"time.?stamp", line, re.I)), 0)
    rows = [split_cells(line, layout.separator) for line in lines[top:]]
    units = rows.pop() if len(rows) > 1 else []
    layout = layout.with_names(["_".join(filter(None, parts)) for parts in zip_longest(*rows)])
    channels = list(map(_channel, layout.columns, chain(units, repeat(""))))
    # Uncalibrated leads, which have no unit, are used only if there are no calibrated ones.
    if any(channel.kind is ChannelType.ECG and channel.unit for channel in channels):
        for index, channel in enumerate(channels):
            if channel.kind is ChannelType.ECG and not channel.unit:
                channels[index] = channel.with_type(ChannelType.OTHER, "not calibrated")
    return as_recording(source, read_table(source, layout, channels))


def _channel(column: Column, unit: str) -> Channel:
    name = column.name
    if re.search(r"time.?stamp", name, re.I):
        if column.kind == "clock":
            return column.guess_channel()
        if re.search(r"_(raw|uncal)$", name, re.I):
            return Channel(name, ChannelType.UNUSED, exclusion_reason=ChannelType.CLOCK.value)
        return Channel(name, ChannelType.CLOCK, unit if seconds_per(unit) else "ms")
    if re.search(r"status|_sta\b", name, re.I):
        return Channel(name, ChannelType.UNUSED)
    # A name starts with the device's, which the user chooses, and which may mislead the guess. So
    # a pair of electrodes with a resolution, as in LL-RA_24BIT, is always an ECG.
    channel = column.guess_channel(parse_unit(unit.strip("*")))
    may_be_ecg = channel.kind is ChannelType.UNKNOWN or re.search(r"\dbit", name, re.I)
    is_lead = may_be_ecg and ELECTRODE_PAIR.search(name)
    return channel.with_type(ChannelType.ECG) if is_lead else channel


FORMATS = (text_format("Shimmer", _read, f"{_CONSENSYS}|{_CAPTURE}"),)
