"""Biopac's exports from AcqKnowledge and Student Lab, as text or MAT."""

import re

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.channels import WAVEFORM_TYPES, Channel, ChannelType, channel_from_name
from physioprior.io.limits import COPY_AGAIN, reader_errors
from physioprior.io.source import Format, Source, text_format
from physioprior.io.tables import RateHints, Table, TableRecording, as_recording, read_table
from physioprior.io.text.header_rate import stated_rate
from physioprior.io.text.layout import Layout, sniff, split_cells
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import parse_unit

_INTERVAL = r"^\W*[\d.,]+\s*m?sec/sample"
_CHANNEL_COUNT = r"^\W*(\d{1,4}) channels?\W*$"
_HEADING = r"CH\d{1,3}"


def biopac_channel(name: str, unit: str) -> Channel:
    """Any sensor may be recorded in volts, but a channel in another unit is not an ECG."""
    voltage_unit = parse_unit(unit)
    channel = channel_from_name(name, voltage_unit)
    if channel.kind in (ChannelType.UNKNOWN, ChannelType.ECG) and unit and voltage_unit is None:
        return channel.with_type(ChannelType.OTHER, f"in {unit[:20]}, not a voltage")
    if channel.kind is ChannelType.UNKNOWN and name.startswith("EEG"):
        return channel.with_type(ChannelType.EEG)
    return channel


def _read_text(source: Source) -> TableRecording:
    """Read an export as text.

    It has a title, the sampling interval, the number of channels, and two lines for each channel
    with its name and unit. A header and a row of sample counts may follow, and then the samples.
    """
    lines = [line.strip(' \t,;"') for line in source.lines]
    matches = (re.match(_CHANNEL_COUNT, line) for line in lines)
    top, count = next((index, int(match[1])) for index, match in enumerate(matches) if match)
    end = top + 1 + 2 * count  # of the names and units, unless blank lines lie between them
    header = next((i for i in range(end, len(lines)) if _is_header(lines[i], count)), None)
    details = lines[top + 1 : header or end]
    details = details if len(details) == 2 * count else [line for line in details if line]
    if len(details) < 2 * count:
        raise InputError(f"It does not name its {count} channels and their units. {COPY_AGAIN}")
    channels = [biopac_channel(details[2 * n], details[2 * n + 1]) for n in range(count)]

    start = end if header is None else header + 1
    while start < len(lines) and not re.search(r"\d", lines[start]):
        start += 1
    if header is not None and start < len(lines) and _is_counts_row(lines[start], lines[header]):
        start += 1
    layout = sniff(source.lines, header=False, start=start)
    headings = [] if header is None else split_cells(source.lines[header], layout.separator)
    table = read_table(source, layout, _match_columns(channels, headings, layout))
    # Without a column of times, only its values tell the row of counts from a sample.
    signals = table.arrays(*WAVEFORM_TYPES)
    if signals and max(signal[0] for signal in signals) == len(signals[0]) - 1:
        table = table.select_rows(slice(1, None))
    return as_recording(source, table, RateHints(stated_rate(lines[:top]), by_device=True))


def _is_header(line: str, n_channels: int) -> bool:
    return len(re.findall(rf"\b{_HEADING}\b", line, re.I)) == n_channels


def _is_counts_row(line: str, header: str) -> bool:
    """The row of sample counts has no time, and so fewer cells than the header."""
    separator = next((candidate for candidate in "\t;," if candidate in header), None)
    cells, headings = (list(filter(str.strip, text.split(separator))) for text in (line, header))
    return "samples" in line or len(cells) < len(headings)


def _match_columns(channels: list[Channel], headings: list[str], layout: Layout) -> list[Channel]:
    """Return a channel for each column. `channels` are in the order of their numbers."""
    # The times have only six digits, which is too coarse to use.
    time = Channel("time", ChannelType.UNUSED, exclusion_reason=ChannelType.CLOCK.value)
    numbered = [heading for heading in headings if re.fullmatch(_HEADING, heading, re.I)]
    if len(set(numbered)) != len(channels):
        return [time, *channels] if len(layout.columns) > len(channels) else channels
    numbered.sort(key=lambda heading: int(heading[2:]))
    by_heading = {name: time for name in headings if seconds_per(name) or name == "hr"}
    by_heading.update(zip(numbered, channels, strict=False))
    columns = layout.with_names(headings).columns
    return [by_heading.get(column.name) or column.guess_channel() for column in columns]


def _read_mat(source: Source) -> TableRecording:
    variables = source.variables
    with reader_errors("Biopac's MAT"):
        names, units = (variables.texts(name) or [] for name in ("labels", "units"))
        data = np.reshape(variables.arrays["data"], (-1, len(names))).astype(float)
        channels = [biopac_channel(name, unit) for name, unit in zip(names, units, strict=True)]
        isi_unit = seconds_per((variables.texts("isi_units") or ["ms"])[0]) or 1e-3
        sfreq = 1 / (isi_unit * (variables.number("isi") or 0))  # the inter-sample interval
    return as_recording(source, Table(channels, list(data.T)), RateHints(round(sfreq, 6)))


FORMATS = (
    text_format("Biopac", _read_text, _INTERVAL, _CHANNEL_COUNT),
    Format("Biopac", (".mat",), _read_mat, lambda s: {"data", "isi"} <= s.variables.arrays.keys()),
)
