"""OpenSignals' text files from BITalino and biosignalsplux, which a line of JSON describes."""

import json
import re
from typing import Any

from physioprior.io.channels import TRIGGER, Channel, ChannelType, channel_from_name, numbered_names
from physioprior.io.limits import reader_errors
from physioprior.io.source import Source, text_format
from physioprior.io.start_time import parse_header_time
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.layout import sniff


def _read(source: Source) -> TableRecording:
    layout = sniff(source.lines, header=False)
    with reader_errors("OpenSignals"):
        line = next(line for line in source.lines if "{" in line)
        line = line.replace('""', '"') if line.startswith('"') else line  # quoted by a spreadsheet
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        channels = [ch for device in devices for ch in _channels(device, len(layout.columns))]
        (sfreq,) = {float(device["sampling rate"]) for device in devices}
    table = read_table(source, layout, channels)
    recording = as_recording(source, table, RateHints(sfreq, by_device=True))
    # The milliseconds are dropped: they have no leading zeros, and so are not a decimal fraction.
    recording.start_time = parse_header_time(str(devices[0].get("time", "")).partition(".")[0])
    return recording


def _channels(device: dict[str, Any], n_columns: int) -> list[Channel]:
    """A device has a counter, digital lines, and then a column of ADC counts for each sensor."""
    names = [str(name) for name in device.get("column") or numbered_names(n_columns)]
    sensors = [str(sensor) for sensor in device["sensor"]]
    first_sensor = len(names) - len(sensors)
    channels = [Channel(names[0], ChannelType.COUNTER)]
    digital_lines = names[1:first_sensor]
    channels += [Channel(name).with_type(ChannelType.CODES, TRIGGER) for name in digital_lines]
    for name, sensor in zip(names[first_sensor:], sensors, strict=True):
        kind = re.sub(r"BIT(REV)?$", "", sensor.upper())  # BITalino's ECGBIT is an ECG
        if kind in ("ECG", "EEG", "EOG"):
            channels.append(Channel(name, ChannelType[kind]))
        elif kind == "RAW" or kind.startswith("CUSTOM"):
            channels.append(channel_from_name(name))
        else:
            channels.append(Channel(name).with_type(ChannelType.OTHER, f"a sensor of {kind[:20]}"))
    return channels


FORMATS = (text_format("OpenSignals", _read, r"^\W*OpenSignals Text"),)
