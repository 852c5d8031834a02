"""Emotiv's CSV: EmotivPRO's, with a header, and TestBench's, with the names in its first line."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import dropwhile

import numpy as np
import pandas as pd

from physioprior.io.channels import Channel, ChannelType
from physioprior.io.source import Source, text_format
from physioprior.io.tables import RateHints, Table, TableRecording, as_recording, read_table
from physioprior.io.text.layout import Column, sniff
from physioprior.signals.electrodes import site_name

_TESTBENCH = r"labels:\s*(COUNTER [^,;\t\"]*)"  # the names of its columns
_RATE = r"sampling(?: rate)?:\s*(?:eeg_)?(\d{2,4})"
_MARKERS = ("markervalueint", "marker", "eeg.markerhardware", "marker_hardware")


def _read(source: Source) -> TableRecording:
    if testbench := source.search_header(_TESTBENCH):
        layout, names = sniff(source.lines, header=False), testbench[1].split()
    else:
        layout, names = source.layout, [column.name for column in source.layout.columns]
    # A name with a colon may be a field of the title, which can identify the person. Such fields
    # before the first heading have no column.
    names = ["" if ":" in name else name for name in dropwhile(lambda name: ":" in name, names)]
    layout = layout.with_names(names)
    table = read_table(source, layout, [_channel(column) for column in layout.columns])
    _complete_markers(source, table)
    stated = source.search_header(_RATE)
    rate = RateHints(float(stated[1]) if stated else None, by_device=True, device_rates=(128, 256))
    return as_recording(source, table, rate)


def _channel(column: Column) -> Channel:
    channel, name = column.guess_channel(), column.name.lower()
    if site_name(column.name):
        return Channel(column.name, ChannelType.EEG, "uV")
    if name in _MARKERS:
        return channel.with_type(ChannelType.MARKER)
    if name == "markerindex":
        return channel.with_type(ChannelType.CODES, "the markers' running number")
    # EmotivPRO's other columns have a prefix, as in CQ.AF3. One without it was added by the user,
    # as a label may be, or is a state of TestBench.
    is_added = "." not in name and name != "markertype"
    if name == "timestamp" or (is_added and channel.kind is ChannelType.MARKER):
        return channel
    if is_added and channel.kind in (ChannelType.UNKNOWN, ChannelType.CODES):
        return channel.with_type(ChannelType.CODES)
    has_reason = channel.kind not in (ChannelType.UNKNOWN, ChannelType.MARKER)
    return channel.with_type(ChannelType.UNUSED, channel.reason if has_reason else "")


def _complete_markers(source: Source, table: Table) -> None:
    """Remove the markers that end an interval, and look up those whose value is text."""
    indices, markers = table.column("MarkerIndex"), table.column("MarkerValueInt")
    if indices is None or markers is None:
        return
    indices, times = np.asarray(pd.to_numeric(indices, errors="coerce")), table.column("Timestamp")
    markers[indices < 0] = ""  # a negative index marks the end of an interval
    table.values[[channel.name.lower() for channel in table.channels].index("markerindex")] = None
    rows = np.flatnonzero((indices > 0) & (markers == ""))  # a marker with text has only its index
    if len(rows) and times is not None:
        for index, time, text in _json_markers(source):
            markers[rows[(indices[rows] == index) & (np.abs(times[rows] - time) < 1)]] = text
    if missing := np.count_nonzero(markers[rows] == ""):
        source.note(
            f"{missing} markers have their values in EmotivPRO's JSON file. Put it beside this one."
        )


def _json_markers(source: Source) -> Iterator[tuple[int, float, str]]:
    """Yield each marker's index, Unix time and value, from the JSON files named after the CSV."""
    stem = source.path.stem.lower()
    for path in (sibling for file in source.paths for sibling in file.parent.iterdir()):
        if path.suffix.lower() == ".json" and path.name.lower().startswith(stem):
            with suppress(OSError, ValueError, LookupError, TypeError):  # another program's file
                for marker in json.loads(path.read_bytes())["Markers"]:
                    time = datetime.fromisoformat(marker["startDatetime"]).timestamp()
                    yield marker["index"], time, str(marker.get("value") or marker["label"])


FORMATS = (text_format("Emotiv", _read, rf"\bEEG\.Counter\b|{_TESTBENCH}"),)
