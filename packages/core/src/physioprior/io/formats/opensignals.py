"""OpenSignals' text files, from BITalino and biosignalsplux. A line of JSON describes them."""

import json
import re
from typing import Any

from physioprior.io.channels import TRIGGER, Channel, ChannelType, channel_from_name, numbered_names
from physioprior.io.limits import reader_errors
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.start_time import header_time
from physioprior.io.tables import Rate, TableRecording, as_recording, read_table, sniff


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    with reader_errors("OpenSignals"):
        line = next(line for line in source.lines if "{" in line)
        line = line.replace('""', '"') if line.startswith('"') else line  # as a spreadsheet quotes
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        channels = [
            channel for device in devices for channel in _channels(device, len(layout.columns))
        ]
        (sfreq,) = {float(device["sampling rate"]) for device in devices}
    table = read_table(source, layout, channels)
    recording = as_recording(source, table, Rate(sfreq, by_device=True))
    # Its milliseconds have no leading zeros, and so are no decimal fraction.
    recording.start_time = header_time(str(devices[0].get("time", "")).partition(".")[0])
    return recording


def _channels(device: dict[str, Any], columns: int) -> list[Channel]:
    """A counter, digital lines, and then a column for each sensor, in the converter's steps."""
    names = [str(name) for name in device.get("column") or numbered_names(columns)]
    sensors = [str(sensor) for sensor in device["sensor"]]
    first = len(names) - len(sensors)
    channels = [Channel(names[0], ChannelType.COUNTER)]
    channels += [Channel(name, ChannelType.CODES, why=TRIGGER) for name in names[1:first]]
    for name, sensor in zip(names[first:], sensors, strict=True):
        kind = re.sub(r"BIT(REV)?$", "", sensor.upper())
        if kind in ("ECG", "EEG", "EOG"):
            channels.append(Channel(name, ChannelType[kind]))
        elif kind == "RAW" or kind.startswith("CUSTOM"):
            channels.append(channel_from_name(name))
        else:
            channels.append(Channel(name, ChannelType.OTHER, why=f"a sensor of {kind[:20]}"))
    return channels


FORMATS = (Format("OpenSignals", TEXT, _read, lambda source: source.find(r"^\W*OpenSignals Text")),)
