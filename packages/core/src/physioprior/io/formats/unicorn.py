"""g.tec's Unicorn Recorder: 8 channels of EEG, motion, battery, counter and validation."""

import numpy as np

from physioprior.io.channels import MOTION, TRIGGER, Channel, ChannelType
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    Rate,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
)

_RATE = 250.0  # the only one
_BATTERY, _COUNTER, _VALID = 14, 15, 16  # places, in a file without a header
_NAMED = r"^(?=.*\beeg[ _]?1\b)(?=.*\b(acc|gyr))(?=.*\b(counter|cnt)\b)(?=.*\b(bat|valid))"


def _is_bare(source: Source) -> bool:
    columns = source.layout.columns
    if source.layout.named or not _VALID < len(columns) <= _VALID + 3:
        return False
    battery, valid = (columns[place].probes for place in (_BATTERY, _VALID))
    is_timed = any(column.probes and column.probes[-1] > 1e9 for column in columns)
    return bool(
        columns[_COUNTER].rising
        and set(valid) in ({1}, {0, 1})
        and all(0 <= level <= 100 for level in battery)
        and not is_timed
    )


def _by_place(column: Column) -> Channel:
    if column.place < 8:
        return Channel(column.name, ChannelType.EEG, "uV")
    if column.place == _COUNTER:
        return Channel(column.name, ChannelType.COUNTER)
    if column.place > _VALID and np.median(column.probes or [0]) == 0:
        return Channel(column.name, ChannelType.MARKER, why=TRIGGER)
    why = MOTION if column.place < _BATTERY else "the battery" * (column.place == _BATTERY)
    return Channel(column.name, ChannelType.UNUSED, why=why)


def _by_name(column: Column) -> Channel:
    channel = guess_channel(column)
    if column.name.upper().startswith("EEG"):
        return Channel(column.name, ChannelType.EEG, channel.unit or "uV")
    if column.name.upper() == "CNT":
        return channel.taken_as(ChannelType.COUNTER)
    # DT is the time since the last sample, and STATUS holds the triggers in newer versions.
    return channel.taken_as(ChannelType.UNUSED) if column.name.upper() == "DT" else channel


def _read(source: Source) -> TableRecording:
    layout = source.layout
    channels = list(map(_by_name if layout.named else _by_place, layout.columns))
    rate = Rate(nominal=[_RATE], last_resort=lambda: _RATE)
    return as_recording(source, read_table(source, layout, channels), rate)


FORMATS = (Format("Unicorn", TEXT, _read, lambda source: source.find(_NAMED) or _is_bare(source)),)
