"""The Polar H10's ECG, with a row for each sample or for each packet of 73 samples."""

import re

import numpy as np

from physioprior.io.channels import Channel, ChannelType
from physioprior.io.formats.plain_text import read_plain
from physioprior.io.source import TEXT_SUFFIXES, Format, Source, text_format
from physioprior.io.tables import RateHints, Table, TableRecording, as_recording, read_table
from physioprior.io.text.layout import sniff

_PACKET_SIZE, _SFREQ = 73, 130.0
_BRACKETS = re.compile(r'"?\[|\]"?')  # around the samples, if Python printed them as a list
# The headers of the apps ECGLogger and Polar Sensor Logger
_APP_HEADERS = r"^\W*time\W+ecg\W+hr\W+rr\b|sensor timestamp \[ns\].*ecg \[uV\]"


def _has_packet_rows(source: Source) -> bool:
    """An EEG cap may have 73 channels too, but its rows are not half a second apart."""
    lines = source.lines[:20]
    if not any(len(line) > 2 * _PACKET_SIZE for line in lines):
        return False
    columns = sniff([_BRACKETS.sub("", line) for line in lines]).columns
    if len(columns) != _PACKET_SIZE + 1 or not columns[0].is_rising:
        return False
    ticks_per_second = np.median(np.diff(columns[0].values)) * _SFREQ / _PACKET_SIZE
    return any(0.8 < ticks_per_second / expected < 1.2 for expected in (1, 1e3, 1e6, 1e9))


def _read_packet_rows(source: Source) -> TableRecording:
    text = _BRACKETS.sub("", source.read_text())
    layout = sniff(text.split("\n", 2000)[:2000], header=False).with_names(["time"])
    time = layout.columns[0].guess_channel()
    samples = [Channel(column.name, ChannelType.ECG) for column in layout.columns[1:]]
    times, *columns = read_table(source, layout, [time, *samples], text).values
    times, ecg = np.repeat(np.asarray(times), len(columns)), np.array(columns).T.ravel()
    table = Table([time, Channel("ECG", ChannelType.ECG, "uV")], [times, ecg])
    return as_recording(source, table, RateHints(device_rates=[_SFREQ]))


FORMATS = (
    text_format("Polar", read_plain, _APP_HEADERS),
    Format("Polar", TEXT_SUFFIXES, _read_packet_rows, _has_packet_rows),
)
