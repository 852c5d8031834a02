"""Emotiv's CSV: EmotivPRO's, with a header, and TestBench's, with the names in its first line."""

import numpy as np
import pandas as pd

from physioprior.files.channels import Channel, Kind
from physioprior.files.recording import Recording
from physioprior.files.source import TEXT, Format, Source
from physioprior.files.tables.from_text import described, read_table
from physioprior.files.tables.table import Table, as_recording
from physioprior.files.tables.timing import Rate
from physioprior.files.text.layout import Column, sniff
from physioprior.signals.electrodes import electrode

_LABELS = r"labels:\s*(COUNTER [^,;\t\"]*)"
_RATE = r"sampling(?: rate)?:\s*(?:eeg_)?(\d{2,4})"
_MARKERS = ("markervalueint", "marker", "eeg.markerhardware", "marker_hardware")


def _read(source: Source) -> Recording:
    if labels := source.find(_LABELS):
        layout, names = sniff(source.lines, header=False), labels[1].split()
    else:
        layout, names = source.layout, [column.name for column in source.layout.columns]
    names = [name for name in names if ":" not in name]  # of the title's line, which is private
    names += [str(place + 1) for place in range(len(names), len(layout.columns))]
    channels = [_channel(*own) for own in zip(layout.columns, names, strict=False)]
    table = read_table(source, layout, channels)
    _drop_ends_of_intervals(table)
    stated = source.find(_RATE)
    rate = Rate(float(stated[1]) if stated else None, by_device=True, nominal=(128, 256))
    return as_recording(source, table, rate)


def _channel(column: Column, name: str) -> Channel:
    own, key = described(column, name), name.lower()
    if electrode(name):
        return Channel(name, Kind.EEG, "uV")
    if key in _MARKERS:
        return own.taken_as(Kind.MARKER)
    if key == "markerindex":
        return own.taken_as(Kind.CODES, "the markers' running number")
    if key == "timestamp":
        return own
    if (
        own.kind in (Kind.UNKNOWN, Kind.MARKER, Kind.CODES)
        and "." not in name
        and key != "markertype"
    ):
        # A column that the user added, such as a label, or a state of TestBench's
        return own if own.kind is Kind.MARKER else own.taken_as(Kind.CODES)
    return own.taken_as(Kind.UNUSED, own.reason * (own.kind not in (Kind.UNKNOWN, Kind.MARKER)))


def _drop_ends_of_intervals(table: Table) -> None:
    """An interval's marker comes again at its end, with a negative index."""
    index, values = table.column("MarkerIndex"), table.column("MarkerValueInt")
    if index is None or values is None:
        return
    values[np.asarray(pd.to_numeric(index, errors="coerce")) < 0] = ""
    row = [own.name.lower() for own in table.channels].index("markerindex")
    table.values[row] = None


FORMATS = (Format("Emotiv", TEXT, _read, lambda own: own.find(rf"\bEEG\.Counter\b|{_LABELS}")),)
