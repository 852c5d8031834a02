"""The text files of the OpenBCI GUI: without names for the columns up to version 4, then with."""

import re

from physioprior.io.channels import MOTION, TRIGGER, Channel, ChannelType
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    Rate,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
    sniff,
)
from physioprior.io.text.header_rate import stated_rate
from physioprior.io.text.layout import split_cells

_CHANNELS = (16, 8, 4)  # of a Cyton with a Daisy, a Cyton and a Ganglion
_RATES = (125, 200, 250, 500, 1000, 1600)
_NAMES = r"^(?=.*sample\sindex)(?=.*exg\schannel)"


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    header = next((line for line in layout.preamble if re.search(_NAMES, line, re.I)), None)
    if header is None:
        stated = source.find(r"number\sof\schannels\D+(\d{1,4})")
        channels = _by_place(layout.columns, int(stated[1]) if stated else None)
    else:
        channels = _by_name(layout.columns, split_cells(header.lstrip("%"), layout.separator))
    # A time of day is slow to read, and says no more than the Unix time beside it.
    if any(c.probes and c.probes[-1] > c.probes[0] > 1e9 for c in layout.columns):
        channels = [
            channel.taken_as(ChannelType.UNUSED, ChannelType.CLOCK.value)
            if column.kind == "clock"
            else channel
            for channel, column in zip(channels, layout.columns, strict=True)
        ]
    rate = Rate(stated_rate(layout.preamble), by_device=True, nominal=_RATES)
    return as_recording(source, read_table(source, layout, channels), rate)


def _by_name(columns: list[Column], names: list[str]) -> list[Channel]:
    def channel(column: Column) -> Channel:
        name = names[column.place] if column.place < len(names) else str(column.place + 1)
        before = names[column.place - 1 : column.place]
        if name.lower().startswith("exg channel"):
            return Channel(name, ChannelType.EEG, "uV")
        if name.lower() == "other" and [heading.lower() for heading in before] == ["timestamp"]:
            return Channel("Marker", ChannelType.MARKER)  # before version 5.2 it had no name
        guess = guess_channel(column, name)
        is_off = name.startswith("Analog") and len(set(column.probes)) == 1
        if guess.why == MOTION or is_off or name.lower() == "not used":
            return guess.taken_as(ChannelType.UNUSED, guess.why)
        if guess.kind in (ChannelType.UNKNOWN, ChannelType.OTHER):
            return guess.taken_as(
                ChannelType.CODES, TRIGGER if "Digital" in name else "an auxiliary input"
            )
        return guess

    return [channel(column) for column in columns]


def _by_place(columns: list[Column], count: int | None) -> list[Channel]:
    """The sample's index, the channels, accelerations or other inputs, and times."""
    clocks = [c for c in columns if c.kind == "clock" or (c.probes and c.probes[-1] > 1e9)]
    room = len(columns) - len(clocks) - 1
    count = count or next((candidate for candidate in _CHANNELS if candidate <= room), room)

    def channel(column: Column) -> Channel:
        if column in clocks:
            return Channel(column.name, ChannelType.CLOCK, "s" if column.kind == "clock" else "")
        if column.place == 0:
            return Channel(column.name, ChannelType.COUNTER)
        if column.place <= count:
            return Channel(column.name, ChannelType.EEG, "uV")
        return Channel(column.name, ChannelType.CODES, why="an accelerometer or auxiliary input")

    return [channel(column) for column in columns]


FORMATS = (Format("OpenBCI GUI", TEXT, _read, lambda s: s.find(rf"^\W*openbci\sraw|{_NAMES}")),)
