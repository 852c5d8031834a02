"""Emotiv's CSV: EmotivPRO's, with a header, and TestBench's, with the names in its first line."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from physioprior.io.channels import Channel, ChannelType
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    Rate,
    Table,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
    sniff,
)
from physioprior.signals.electrodes import electrode

_LABELS = r"labels:\s*(COUNTER [^,;\t\"]*)"
_RATE = r"sampling(?: rate)?:\s*(?:eeg_)?(\d{2,4})"
_MARKERS = ("markervalueint", "marker", "eeg.markerhardware", "marker_hardware")


def _read(source: Source) -> TableRecording:
    if labels := source.find(_LABELS):
        layout, names = sniff(source.lines, header=False), labels[1].split()
    else:
        layout, names = source.layout, [column.name for column in source.layout.columns]
    names = [name for name in names if ":" not in name]  # of the title's line, which is private
    names += [str(place + 1) for place in range(len(names), len(layout.columns))]
    channels = [
        _channel(*column_and_name) for column_and_name in zip(layout.columns, names, strict=False)
    ]
    table = read_table(source, layout, channels)
    _complete_markers(source, table)
    stated = source.find(_RATE)
    rate = Rate(float(stated[1]) if stated else None, by_device=True, nominal=(128, 256))
    return as_recording(source, table, rate)


def _channel(column: Column, name: str) -> Channel:
    channel, key = guess_channel(column, name), name.lower()
    if electrode(name):
        return Channel(name, ChannelType.EEG, "uV")
    if key in _MARKERS:
        return channel.taken_as(ChannelType.MARKER)
    if key == "markerindex":
        return channel.taken_as(ChannelType.CODES, "the markers' running number")
    if key == "timestamp":
        return channel
    if (
        channel.kind in (ChannelType.UNKNOWN, ChannelType.MARKER, ChannelType.CODES)
        and "." not in name
        and key != "markertype"
    ):
        # A column that the user added, such as a label, or a state of TestBench's
        return (
            channel if channel.kind is ChannelType.MARKER else channel.taken_as(ChannelType.CODES)
        )
    return channel.taken_as(
        ChannelType.UNUSED,
        channel.reason * (channel.kind not in (ChannelType.UNKNOWN, ChannelType.MARKER)),
    )


def _complete_markers(source: Source, table: Table) -> None:
    """A marker with text has only its index here. A negative index is an interval's end."""
    index, values = table.column("MarkerIndex"), table.column("MarkerValueInt")
    if index is None or values is None:
        return
    index, times = np.asarray(pd.to_numeric(index, errors="coerce")), table.column("Timestamp")
    values[index < 0] = ""
    table.values[[channel.name.lower() for channel in table.channels].index("markerindex")] = None
    if len(rows := np.flatnonzero((index > 0) & (values == ""))) and times is not None:
        for number, time, text in _listed_markers(source):
            values[rows[(index[rows] == number) & (np.abs(times[rows] - time) < 1)]] = text
    if missing := np.count_nonzero(values[rows] == ""):
        source.note(
            f"{missing} markers have their values in EmotivPRO's JSON file. Put it beside this one."
        )


def _listed_markers(source: Source) -> Iterator[tuple[int, float, str]]:
    """Each one's index, Unix time and value, from JSON files named after this one."""
    for path in (sibling for file in source.paths for sibling in file.parent.iterdir()):
        if path.suffix.lower() == ".json" and path.name.lower().startswith(
            source.path.stem.lower()
        ):
            with suppress(OSError, ValueError, LookupError, TypeError):  # another program's file
                for marker in json.loads(path.read_bytes())["Markers"]:
                    time = datetime.fromisoformat(marker["startDatetime"]).timestamp()
                    yield marker["index"], time, str(marker.get("value") or marker["label"])


FORMATS = (
    Format("Emotiv", TEXT, _read, lambda source: source.find(rf"\bEEG\.Counter\b|{_LABELS}")),
)
