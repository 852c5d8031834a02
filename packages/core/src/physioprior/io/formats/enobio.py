"""Neuroelectrics' .easy files: EEG in nV, optional sensors, a marker and a Unix time in ms."""

import re

from physioprior._utils.errors import InputError
from physioprior.io.channels import MOTION, Channel, ChannelType, channel_from_name
from physioprior.io.source import Format, Source
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.encoding import decode
from physioprior.io.text.layout import sniff

_CHANNEL_COUNTS = (8, 20, 32)
_SENSOR_COUNTS = (0, 1, 3, 4)  # columns: none, an external sensor, an accelerometer, or both


def _read(source: Source) -> TableRecording:
    layout, info_path = sniff(source.lines, header=False), source.find_companion(".info")
    info = decode(Source(info_path).head) if info_path else ""
    columns = layout.columns[:-2]  # without the marker and the time
    stated = re.search(r"Total number of channels:\s*(\d+)", info)
    counts = [int(stated[1])] if stated else [*_CHANNEL_COUNTS, len(columns) - 3]
    n_eeg = next((n for n in counts if n > 0 and len(columns) - n in _SENSOR_COUNTS), None)
    if n_eeg is None:
        raise InputError(
            f"Its {len(layout.columns)} columns are not channels, sensors, a marker and a time, as "
            "its .info file or any Enobio has them. Export it again from NIC."
        )
    channels = [_electrode_channel(column.name, info) for column in columns[:n_eeg]]
    has_accelerometer = len(columns) - n_eeg >= 3
    for column in columns[n_eeg:]:
        reason = MOTION if has_accelerometer and column.index < n_eeg + 3 else "an external sensor"
        channels.append(Channel(column.name, ChannelType.UNUSED, exclusion_reason=reason))
    channels.append(Channel("Marker", ChannelType.MARKER))
    channels.append(Channel("Timestamp", ChannelType.CLOCK, "ms"))
    sfreq = re.search(r"EEG sampling rate:\s*(\d+)", info)
    rate = RateHints(float(sfreq[1]) if sfreq else None, by_device=True, device_rates=(500,))
    return as_recording(source, read_table(source, layout, channels), rate)


def _electrode_channel(number: str, info: str) -> Channel:
    """Describe the channel with this number, from the text of the .info file."""
    sites = dict(re.findall(r"Channel (\d+):\s*(?:Position:\s*)?([\w-]+)", info))
    channel = channel_from_name(sites.get(number, number), "nV")
    if channel.name.upper() == "EXT":
        return channel.with_type(ChannelType.OTHER, "the external input")
    if number in re.findall(r"Channel (\d+):\s*Position:.*\s*Type:\s*(?:Stim|Return)", info):
        return channel.with_type(ChannelType.UNUSED, "a stimulating electrode")
    return channel.with_type(ChannelType.EEG) if channel.kind is ChannelType.UNKNOWN else channel


FORMATS = (Format("Enobio", (".easy",), _read),)
