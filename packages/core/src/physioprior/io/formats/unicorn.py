"""g.tec's Unicorn Recorder: 8 channels of EEG, motion, battery, counter and validation."""

import numpy as np

from physioprior.io.channels import MOTION, TRIGGER, Channel, ChannelType
from physioprior.io.source import TEXT_SUFFIXES, Format, Source
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.layout import Column

_SFREQ = 250.0  # the device has no other rate
_BATTERY, _COUNTER, _VALIDATION = 14, 15, 16  # column indices in a file without a header
_HEADER = r"^(?=.*\beeg[ _]?1\b)(?=.*\b(acc|gyr))(?=.*\b(counter|cnt)\b)(?=.*\b(bat|valid))"


def _recognises(source: Source) -> bool:
    if source.search_header(_HEADER):
        return True
    columns = source.layout.columns
    if source.layout.has_header or not _VALIDATION < len(columns) <= _VALIDATION + 3:
        return False
    has_flag = set(columns[_VALIDATION].values) in ({1}, {0, 1})
    has_battery = all(0 <= percent <= 100 for percent in columns[_BATTERY].values)
    has_unix_time = any(column.may_be_unix_time for column in columns)
    return has_flag and has_battery and columns[_COUNTER].is_rising and not has_unix_time


def _channel_by_position(column: Column) -> Channel:
    if column.index < 8:
        return Channel(column.name, ChannelType.EEG, "uV")
    if column.index == _COUNTER:
        return Channel(column.name, ChannelType.COUNTER)
    if column.index > _VALIDATION and np.median(column.values or [0]) == 0:
        return Channel(column.name, ChannelType.MARKER, exclusion_reason=TRIGGER)
    if column.index == _BATTERY:
        return Channel(column.name, ChannelType.UNUSED, exclusion_reason="the battery")
    reason = MOTION if column.index < _BATTERY else ""
    return Channel(column.name, ChannelType.UNUSED, exclusion_reason=reason)


def _channel_by_name(column: Column) -> Channel:
    channel, name = column.guess_channel(), column.name.upper()
    if name.startswith("EEG"):
        return Channel(column.name, ChannelType.EEG, channel.unit or "uV")
    if name == "CNT":
        return channel.with_type(ChannelType.COUNTER)
    # DT is the time since the last sample. STATUS is kept: newer versions put the triggers there.
    return channel.with_type(ChannelType.UNUSED) if name == "DT" else channel


def _read(source: Source) -> TableRecording:
    layout = source.layout
    describe = _channel_by_name if layout.has_header else _channel_by_position
    table = read_table(source, layout, [describe(column) for column in layout.columns])
    return as_recording(source, table, RateHints(device_rates=[_SFREQ], fallback=lambda: _SFREQ))


FORMATS = (Format("Unicorn", TEXT_SUFFIXES, _read, _recognises),)
