"""The text files of the OpenBCI GUI, whose columns have names from version 5 on."""

import re

from physioprior.io.channels import MOTION, TRIGGER, Channel, ChannelType
from physioprior.io.source import Source, text_format
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.header_rate import stated_rate
from physioprior.io.text.layout import Column, sniff, split_cells

_CHANNEL_COUNTS = (16, 8, 4)  # of a Cyton with a Daisy, a Cyton and a Ganglion
_RATES = (125, 200, 250, 500, 1000, 1600)
_HEADER = r"^(?=.*sample\sindex)(?=.*exg\schannel)"


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    if header := next((line for line in layout.preamble if re.search(_HEADER, line, re.I)), None):
        layout = layout.with_names(split_cells(header.lstrip("%"), layout.separator))
        channels = [_channel_by_name(column, layout.columns) for column in layout.columns]
    else:
        stated = source.search_header(r"number\sof\schannels\D+(\d{1,4})")
        channels = _channels_by_position(layout.columns, int(stated[1]) if stated else None)
    # A time of day is slow to parse, and adds nothing to a Unix time beside it.
    numeric = (column.values for column in layout.columns if column.values)
    if any(values[-1] > values[0] > 1e9 for values in numeric):
        for index in (column.index for column in layout.columns if column.kind == "clock"):
            channels[index] = channels[index].with_type(ChannelType.UNUSED, ChannelType.CLOCK.value)
    rate = RateHints(stated_rate(layout.preamble), by_device=True, device_rates=_RATES)
    return as_recording(source, read_table(source, layout, channels), rate)


def _channel_by_name(column: Column, columns: list[Column]) -> Channel:
    channel, name = column.guess_channel(), column.name.lower()
    if name.startswith("exg channel"):
        return Channel(column.name, ChannelType.EEG, "uV")
    if name == "other" and column.index and columns[column.index - 1].name.lower() == "timestamp":
        return Channel("Marker", ChannelType.MARKER)  # it had no name before version 5.2
    is_off = column.name.startswith("Analog") and len(set(column.values)) == 1
    if channel.exclusion_reason == MOTION or is_off or name == "not used":
        return channel.with_type(ChannelType.UNUSED, channel.exclusion_reason)
    if channel.kind in (ChannelType.UNKNOWN, ChannelType.OTHER):
        reason = TRIGGER if "Digital" in column.name else "an auxiliary input"
        return channel.with_type(ChannelType.CODES, reason)
    return channel


def _channels_by_position(columns: list[Column], n_eeg: int | None) -> list[Channel]:
    """The order is the sample index, the EEG, accelerations or other inputs, and times."""
    clocks = [column for column in columns if column.kind == "clock" or column.may_be_unix_time]
    n_inputs = len(columns) - len(clocks) - 1
    n_eeg = n_eeg or next((count for count in _CHANNEL_COUNTS if count <= n_inputs), n_inputs)

    def channel(column: Column) -> Channel:
        if column in clocks:
            return Channel(column.name, ChannelType.CLOCK, "s" if column.kind == "clock" else "")
        if column.index == 0:
            return Channel(column.name, ChannelType.COUNTER)
        if column.index <= n_eeg:
            return Channel(column.name, ChannelType.EEG, "uV")
        reason = "an accelerometer or auxiliary input"
        return Channel(column.name, ChannelType.CODES, exclusion_reason=reason)

    return [channel(column) for column in columns]


FORMATS = (text_format("OpenBCI GUI", _read, rf"^\W*openbci\sraw|{_HEADER}"),)
