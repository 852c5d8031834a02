"""OpenViBE: the CSV of version 2 and later, and the MAT file of its converter."""

import re

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import ChannelType, channel_from_name, numbered_names
from physioprior.io.limits import reader_errors
from physioprior.io.source import Format, Source, text_format
from physioprior.io.tables import RateHints, Table, TableRecording, as_recording, read_table
from physioprior.signals.arrays import Float64Array

_HEADER = r"^(?=.*\bEpoch\b).*\bTime:\s*(\d+)\s*Hz"
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_SPECIAL_COLUMNS = {  # name → the kind, and the reason for leaving it out
    "epoch": (ChannelType.UNUSED, "the number of the block"),
    "event id": (ChannelType.MARKER, ""),
    "event date": (ChannelType.MARKER, "about the events"),
}


def _read_csv(source: Source) -> TableRecording:
    header = source.search_header(_HEADER)
    assert header is not None
    channels = [column.guess_channel() for column in source.layout.columns]
    special = [i for i, channel in enumerate(channels) if channel.name.lower() in _SPECIAL_COLUMNS]
    for i in special:
        channels[i] = channels[i].with_type(*_SPECIAL_COLUMNS[channels[i].name.lower()])
    table = read_table(source, source.layout, channels)
    values = [None if i in special else column for i, column in enumerate(table.values)]
    rate = RateHints(float(header[1]), by_device=True)
    return as_recording(source, Table(table.channels, values), rate, _stimulations(table))


def _stimulations(table: Table) -> list[Events]:
    """Several stimulations may share a row, joined by colons. Each has a time of its own."""
    times = next(iter(table.arrays(ChannelType.CLOCK)), None)
    codes, dates = table.column("Event Id"), table.column("Event Date")
    if times is None or codes is None:
        return []
    onsets, names = list[float](), list[str]()
    for row in np.flatnonzero(codes != ""):
        row_names = [code_name(code) for code in codes[row].split(":")]
        numbers = [] if dates is None else _NUMBER.findall(dates[row])
        exact = [float(number.replace(",", ".")) for number in numbers]
        onsets += exact if len(exact) == len(row_names) else [times[row]] * len(row_names)
        names += row_names
    return [_events("the column", "Event Id", np.array(onsets, np.float64) - times[0], names)]


def _events(place: str, name: str, onsets: Float64Array, codes: list[str]) -> Events:
    # Codes from 0x8001 on mark the experiment's start, the ends of trials and beeps. Only the
    # labels, 0x8100 to 0x81FF, are classes.
    high_codes = {code for code in codes if code.isdecimal() and len(code) == 5}
    non_cues = frozenset(code for code in high_codes if not "33024" <= code <= "33279")
    return Events(place, name, onsets, codes, non_cue_names=non_cues)


def _read_mat(source: Source) -> TableRecording:
    variables = source.variables
    samples, times = variables.arrays["samples"], variables.first("sampleTime")
    with reader_errors("OpenViBE's MAT"):
        signals = samples.reshape(len(samples), -1).astype(float).T
        onsets, codes, _ = variables.arrays["stims"].astype(float).reshape(-1, 3).T
        start = 0.0 if times is None else float(times.ravel()[0])
    names = variables.texts("channelNames") or numbered_names(len(signals))
    if len(names) != len(signals):
        raise InputError(
            f"It has {len(names)} channel names for {len(signals)} channels. Convert it again."
        )
    events = _events("the variable", "stims", onsets - start, [code_name(code) for code in codes])
    table = Table([channel_from_name(name) for name in names], list(signals))
    return as_recording(source, table, RateHints(variables.number("samplingFreq")), [events])


FORMATS = (
    text_format("OpenViBE", _read_csv, _HEADER),
    Format(
        "OpenViBE", (".mat",), _read_mat, lambda s: {"samples", "stims"} <= {*s.variables.arrays}
    ),
)
