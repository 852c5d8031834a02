"""Biopac's exports from AcqKnowledge and Student Lab, as text or MAT."""

import re

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.channels import WAVEFORMS, Channel, ChannelType, channel_from_name
from physioprior.io.limits import AGAIN, reader_errors
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.tables import (
    Column,
    Rate,
    Table,
    TableRecording,
    as_recording,
    read_table,
    sniff,
)
from physioprior.io.tables import guess_channel as described_column
from physioprior.io.text.header_rate import stated_rate
from physioprior.io.text.layout import split_cells
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import stated_unit

_INTERVAL = r"^\W*[\d.,]+\s*m?sec/sample"
_HEADING = r"CH\d{1,3}"
_COUNT = r"^\W*(\d{1,4}) channels?\W*$"


def described(name: str, unit: str) -> Channel:
    """Its amplifiers give a voltage for anything, but a channel in another unit is no ECG."""
    channel, volts = channel_from_name(name, stated_unit(unit)), stated_unit(unit)
    if channel.kind in (ChannelType.UNKNOWN, ChannelType.ECG) and unit and volts is None:
        return channel.taken_as(ChannelType.OTHER, f"in {unit[:20]}, not a voltage")
    return (
        channel.taken_as(ChannelType.EEG)
        if re.match(r"EEG", name) and channel.kind is ChannelType.UNKNOWN
        else channel
    )


def _read_text(source: Source) -> TableRecording:
    """A title, the interval, a name and a unit for each channel, then a header and counts."""
    lines = [line.strip(' \t,;"') for line in source.lines]
    top, count = next(
        (n, int(m[1])) for n, line in enumerate(lines) if (m := re.match(_COUNT, line))
    )
    header = next(
        (n for n in range(top + 1 + 2 * count, len(lines)) if _is_header(lines[n], count)), None
    )
    about = lines[top + 1 : header or top + 1 + 2 * count]
    about = about if len(about) == 2 * count else [line for line in about if line]
    if len(about) < 2 * count:
        raise InputError(f"It does not name its {count} channels and their units. {AGAIN}")
    start = top + 1 + 2 * count if header is None else header + 1
    while start < len(lines) and not re.search(r"\d", lines[start]):
        start += 1
    if header is not None and start < len(lines) and _is_counts(lines[start], lines[header]):
        start += 1
    layout = sniff(source.lines, header=False, start=start)
    headings = [] if header is None else split_cells(source.lines[header], layout.separator)
    channels = [described(about[2 * n], about[2 * n + 1]) for n in range(count)]
    table = read_table(source, layout, _in_order(channels, headings, layout.columns))
    # Without a column of times, only their values tell the counts from samples.
    columns = [values for _, values in table.of_kind(*WAVEFORMS)]
    if columns and max(column[0] for column in columns) == len(columns[0]) - 1:
        table = table.only(slice(1, None))
    return as_recording(source, table, Rate(stated_rate(lines[:top]), by_device=True))


def _is_header(line: str, count: int) -> bool:
    return len(re.findall(rf"\b{_HEADING}\b", line, re.I)) == count


def _is_counts(line: str, header: str) -> bool:
    """The row of counts has no time."""
    separator = next((candidate for candidate in "\t;," if candidate in header), None)
    filled, named = (len(list(filter(str.strip, text.split(separator)))) for text in (line, header))
    return "samples" in line or filled < named


def _in_order(channels: list[Channel], headings: list[str], columns: list[Column]) -> list[Channel]:
    """The times have six digits, which is too coarse to use."""
    time = Channel("time", ChannelType.UNUSED, why=ChannelType.CLOCK.value)
    numbered = [heading for heading in headings if re.fullmatch(_HEADING, heading, re.I)]
    if len(set(numbered)) != len(channels):
        return [time] * (len(columns) > len(channels)) + channels
    known = dict(
        zip(sorted(numbered, key=lambda heading: int(heading[2:])), channels, strict=False)
    )
    return [
        known.get(name)
        or (time if seconds_per(name) or name == "hr" else described_column(column, name))
        for column, name in zip(columns, [*headings, *[""] * len(columns)], strict=False)
    ]


def _read_mat(source: Source) -> TableRecording:
    variables = source.variables
    with reader_errors("Biopac's MAT"):
        names, units = (variables.texts(name) or [] for name in ("labels", "units"))
        data = np.reshape(variables.arrays["data"], (-1, len(names))).astype(float)
        channels = [described(*name_and_unit) for name_and_unit in zip(names, units, strict=True)]
        unit = seconds_per((variables.texts("isi_units") or ["ms"])[0]) or 1e-3
        sfreq = 1 / (unit * (variables.number("isi") or 0))
    return as_recording(source, Table(channels, list(data.T)), Rate(round(sfreq, 6)))


FORMATS = (
    Format(
        "Biopac", TEXT, _read_text, lambda source: source.find(_INTERVAL) and source.find(_COUNT)
    ),
    Format("Biopac", (".mat",), _read_mat, lambda s: {"data", "isi"} <= s.variables.arrays.keys()),
)
