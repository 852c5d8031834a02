"""OpenViBE: the CSV of version 2 and later, and the MAT file of its converter."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import ChannelType, channel_from_name, numbered_names
from physioprior.io.limits import reader_errors
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Rate,
    Table,
    TableRecording,
    as_recording,
    guess_channel,
    read_table,
)

_TIME = r"^(?=.*\bEpoch\b).*\bTime:\s*(\d+)\s*Hz"
_ROLES = {
    "epoch": (ChannelType.UNUSED, "the number of the block"),
    "event id": (ChannelType.MARKER, ""),
    "event date": (ChannelType.MARKER, "about the events"),
}


def _read_csv(source: Source) -> TableRecording:
    layout, stated = source.layout, source.find(_TIME)
    assert stated is not None
    channels = [guess_channel(column) for column in layout.columns]
    channels = [
        channel.taken_as(*_ROLES[n]) if (n := channel.name.lower()) in _ROLES else channel
        for channel in channels
    ]
    table = read_table(source, layout, channels)
    times = next((values for _, values in table.of_kind(ChannelType.CLOCK)), None)
    codes, dates = table.column("Event Id"), table.column("Event Date")
    events = [] if times is None or codes is None else [_stimulations(times, codes, dates)]
    values = [
        None if channel.name.lower() in _ROLES else column
        for channel, column in zip(table.channels, table.values, strict=True)
    ]
    return as_recording(source, Table(table.channels, values), Rate(float(stated[1]), True), events)


def _stimulations(times: NDArray[Any], codes: NDArray[Any], dates: NDArray[Any] | None) -> Events:
    """Several share a row, joined by colons. Their dates need not be the row's."""
    onsets, names = list[float](), list[str]()
    for row in np.flatnonzero(codes != ""):
        row_codes = [code_name(code) for code in codes[row].split(":")]
        stated = (
            [] if dates is None else re.findall(r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", dates[row])
        )
        exact = [float(date.replace(",", ".")) for date in stated]
        onsets += exact if len(exact) == len(row_codes) else [times[row]] * len(row_codes)
        names += row_codes
    return _events("the column", "Event Id", np.array(onsets, np.float64) - times[0], names)


def _events(place: str, name: str, onsets: NDArray[np.float64], names: list[str]) -> Events:
    # From 0x8001, codes mark the experiment's start, trials' ends and beeps, except for the labels.
    others = {n for n in names if n.isdecimal() and len(n) == 5 and not "33024" <= n <= "33279"}
    return Events(place, name, onsets, names, incidental=frozenset(others))


def _read_mat(source: Source) -> TableRecording:
    variables = source.variables
    samples, times = variables.arrays["samples"], variables.first("sampleTime")
    with reader_errors("OpenViBE's MAT"):
        columns = list(samples.reshape(len(samples), -1).astype(float).T)
        stims = variables.arrays["stims"].astype(float).reshape(-1, 3)
        start = 0.0 if times is None else float(times.ravel()[0])
    names = variables.texts("channelNames") or numbered_names(len(columns))
    if len(names) != len(columns):
        raise InputError(
            f"It has {len(names)} channel names for {len(columns)} channels. Convert it again."
        )
    events = _events(
        "the variable", "stims", stims[:, 0] - start, list(map(code_name, stims[:, 1]))
    )
    table = Table([channel_from_name(name) for name in names], list(columns))
    return as_recording(source, table, Rate(variables.number("samplingFreq")), [events])


FORMATS = (
    Format("OpenViBE", TEXT, _read_csv, lambda source: source.find(_TIME)),
    Format(
        "OpenViBE", (".mat",), _read_mat, lambda s: {"samples", "stims"} <= {*s.variables.arrays}
    ),
)
