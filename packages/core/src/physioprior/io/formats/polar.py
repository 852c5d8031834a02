"""The Polar H10's ECG, in a row for each sample or for each packet of 73."""

import re

import numpy as np

from physioprior.io.channels import Channel, ChannelType
from physioprior.io.formats.plain_text import read_plain
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Rate,
    Table,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
    sniff,
)

_PACKET, _RATE = 73, 130.0
_LIST = re.compile(r'"?\[|\]"?')  # around the samples, if Python printed them
_APPS = (
    r"^\W*time\W+ecg\W+hr\W+rr\b|sensor timestamp \[ns\].*ecg \[uV\]"  # ECGLogger, Sensor Logger
)


def _has_packets_in_rows(source: Source) -> bool:
    """A cap may have 73 channels too, but its rows are not half a second apart."""
    lines = source.lines[:20]
    if not any(len(line) > 2 * _PACKET for line in lines):
        return False
    layout = sniff([_LIST.sub("", line) for line in lines])
    if len(layout.columns) != _PACKET + 1 or not layout.columns[0].rising:
        return False
    step = np.median(np.diff(layout.columns[0].probes)) * _RATE / _PACKET
    return any(0.8 < step / unit < 1.2 for unit in (1, 1e3, 1e6, 1e9))


def _read_packets(source: Source) -> TableRecording:
    text = _LIST.sub("", source.text())
    layout = sniff(text.split("\n", 2000)[:2000], header=False)
    time = guess_channel(layout.columns[0], "time")
    samples = [Channel(column.name, ChannelType.ECG) for column in layout.columns[1:]]
    times, *columns = read_table(source, layout, [time, *samples], text).values
    values = [np.repeat(np.asarray(times), len(columns)), np.transpose(np.array(columns)).ravel()]
    table = Table([time, Channel("ECG", ChannelType.ECG, "uV")], list(values))
    return as_recording(source, table, Rate(nominal=[_RATE]))


FORMATS = (
    Format("Polar", TEXT, read_plain, lambda source: source.find(_APPS)),
    Format("Polar", TEXT, _read_packets, _has_packets_in_rows),
)
