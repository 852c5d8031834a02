"""Muse headbands, as Mind Monitor and muse-lsl record them."""

from dataclasses import replace

from physioprior.io.channels import Channel, ChannelType
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    Rate,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
    sniff,
)
from physioprior.signals.electrodes import electrode

_RATES = (256, 220, 500)  # the last two are those of the 2014 model
_LSL = r"^(?=.*\btimestamps\b)(?=.*\bTP9\b)(?=.*\bTP10\b)(?=.*\bAF7\b)(?!.*\b[CO][z1-4]\b)"


def _channel(column: Column) -> Channel:
    channel = guess_channel(column, unit="uV")
    if electrode(column.name):
        return channel.taken_as(ChannelType.EEG)
    if column.name.lower() == "elements":
        return channel.taken_as(ChannelType.MARKER)
    if "aux" in column.name.lower():  # it is noise, unless an electrode is plugged in
        return channel.taken_as(ChannelType.OTHER, "an auxiliary input")
    if channel.kind is ChannelType.OTHER or column.name.lower().startswith(
        ("headbandon", "optics", "mellow")
    ):
        return channel.taken_as(ChannelType.UNUSED, channel.why)
    return channel


def _read(source: Source) -> TableRecording:
    # muse-lsl adds a column with its first marker, which may come after the header was written.
    is_unnamed = source.find(_LSL) and not source.find("marker")
    layout = sniff(source.lines, unnamed_last="Marker0") if is_unnamed else source.layout
    table = read_table(source, layout, list(map(_channel, layout.columns)))
    if is_unnamed and (marks := table.column("Marker0")) is not None:
        marks[marks == ""] = "0"
    recording = as_recording(source, table, Rate(nominal=_RATES))
    # Beside the user's markers, the app logs blinks, jaw clenches and connections.
    recording.events = [
        replace(
            events,
            incidental=events.incidental | {n for n in events.names if n.startswith("/muse/")},
        )
        for events in recording.events
    ]
    return recording


FORMATS = (
    Format("Mind Monitor", TEXT, _read, lambda source: source.find(r"\bRAW[_ ]TP9\b")),
    Format("muse-lsl", TEXT, _read, lambda source: source.find(_LSL)),
)
