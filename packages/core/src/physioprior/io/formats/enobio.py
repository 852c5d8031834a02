"""Neuroelectrics' .easy: EEG in nV, optional sensors, marker and Unix time. An .info names them."""

import re

from physioprior._utils.errors import InputError
from physioprior.io.channels import MOTION, Channel, ChannelType, channel_from_name
from physioprior.io.source import Format, Source
from physioprior.io.tables import Rate, TableRecording, as_recording, read_table, sniff
from physioprior.io.text.lines import decode

_CHANNELS = (8, 20, 32)
_EXTRAS = (0, 1, 3, 4)  # columns: an external sensor, an accelerometer, or both


def _read(source: Source) -> TableRecording:
    layout, path = sniff(source.lines, header=False), source.beside(".info")
    info = decode(Source(path).head) if path else ""
    room = len(layout.columns) - 2
    stated = re.search(r"Total number of channels:\s*(\d+)", info)
    counts = [int(stated[1])] if stated else [*_CHANNELS, room - 3]
    count = next(
        (candidate for candidate in counts if candidate > 0 and room - candidate in _EXTRAS), None
    )
    if count is None:
        raise InputError(
            f"Its {room + 2} columns are not channels, sensors, a marker and a time, as its .info "
            "file or any Enobio has them. Export it again from NIC."
        )
    sites = dict(re.findall(r"Channel (\d+):\s*(?:Position:\s*)?([\w-]+)", info))
    stimulating = re.findall(r"Channel (\d+):\s*Position:.*\s*Type:\s*(?:Stim|Return)", info)
    channels = []
    for column in layout.columns[:count]:
        channel = channel_from_name(sites.get(column.name, column.name), "nV")
        if column.name in stimulating:
            channel = channel.taken_as(ChannelType.UNUSED, "a stimulating electrode")
        if channel.name.upper() == "EXT":
            channel = channel.taken_as(ChannelType.OTHER, "the external input")
        channels.append(
            channel.taken_as(ChannelType.EEG) if channel.kind is ChannelType.UNKNOWN else channel
        )
    for column in layout.columns[count:room]:
        why = MOTION if room - count >= 3 and column.place < count + 3 else "an external sensor"
        channels.append(Channel(column.name, ChannelType.UNUSED, why=why))
    channels += [
        Channel("Marker", ChannelType.MARKER),
        Channel("Timestamp", ChannelType.CLOCK, "ms"),
    ]
    rate = re.search(r"EEG sampling rate:\s*(\d+)", info)
    timing = Rate(float(rate[1]) if rate else None, by_device=True, nominal=(500,))
    return as_recording(source, read_table(source, layout, channels), timing)


FORMATS = (Format("Enobio", (".easy",), _read),)
