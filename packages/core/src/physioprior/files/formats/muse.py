"""Muse headbands, as Mind Monitor and muse-lsl record them."""

from dataclasses import replace

from physioprior.files.channels import Channel, Kind
from physioprior.files.recording import Recording
from physioprior.files.source import TEXT, Format, Source
from physioprior.files.tables.from_text import described, read_table
from physioprior.files.tables.table import as_recording
from physioprior.files.tables.timing import Rate
from physioprior.files.text.layout import Column
from physioprior.signals.electrodes import electrode

_RATES = (256, 220, 500)  # the last two are those of the 2014 model
_LSL = r"^(?=.*\btimestamps\b)(?=.*\bTP9\b)(?=.*\bTP10\b)(?=.*\bAF7\b)(?!.*\b[CO][z1-4]\b)"


def _channel(column: Column) -> Channel:
    own = described(column, unit="uV")
    if electrode(column.name):
        return own.taken_as(Kind.EEG)
    if column.name.lower() == "elements":
        return own.taken_as(Kind.MARKER)
    if "aux" in column.name.lower():  # it is noise, unless an electrode is plugged in
        return own.taken_as(Kind.OTHER, "an auxiliary input")
    if own.kind is Kind.OTHER or column.name.lower().startswith(("headbandon", "optics", "mellow")):
        return own.taken_as(Kind.UNUSED, own.why)
    return own


def _read(source: Source) -> Recording:
    table = read_table(source, source.layout, list(map(_channel, source.layout.columns)))
    recording = as_recording(source, table, Rate(nominal=_RATES))
    # Beside the user's markers, the app logs blinks, jaw clenches and connections.
    recording.events = [
        replace(own, incidental=own.incidental | {n for n in own.names if n.startswith("/muse/")})
        for own in recording.events
    ]
    return recording


FORMATS = (
    Format("Mind Monitor", TEXT, _read, lambda own: own.find(r"\bRAW[_ ]TP9\b")),
    Format("muse-lsl", TEXT, _read, lambda own: own.find(_LSL)),
)
