"""LabVIEW's measurement files, in which each segment of samples may repeat the header of tags."""

import re
from collections.abc import Iterator
from dataclasses import replace

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.limits import COPY_AGAIN
from physioprior.io.source import Format, Source, text_format
from physioprior.io.tables import RateHints, TableRecording, as_recording, read_table
from physioprior.io.text.layout import Column, sniff, split_cells
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import parse_unit

SAMPLE_LINE = re.compile(r'[\s",;|]*([-+−]?\d|nan\b|inf\b)', re.IGNORECASE)
_TITLE = r"^\W*LabVIEW Measurement"
_HEADER = r'^"?X_Value"?([\t,;|])'  # its group is the separator


def rate_from_interval(text: str) -> float | None:
    """The rate in Hz for an interval such as "0.003906 s". A whole rate that fits is preferred."""
    match = re.match(r"\s*(\d+(?:[.,](\d+))?(?:e[-+]?\d\d?)?)\s*([^\W\d]+)", text, re.IGNORECASE)
    if match is None:
        return None
    interval, unit = float(match[1].replace(",", ".")), seconds_per(match[3])
    if not (interval and unit):
        return None
    rate = 1 / (interval * unit)
    whole = max(round(rate, 0), 1)
    rounding_error = 1e-9 if "e" in match[1].lower() else 0.5 * 0.1 ** len(match[2] or "")
    return whole if abs(1 / (whole * unit) - interval) <= rounding_error else rate


def _read(source: Source) -> TableRecording:
    if (header := source.search_header(_HEADER)) is None:
        return _read_without_header(source)
    lines = source.read_text().split("\n")
    if len({line for line in lines if re.match(_HEADER, line)}) > 1:
        raise InputError("Its segments hold different channels. Save each in a file of its own.")
    rows = [header.string, *filter(SAMPLE_LINE.match, lines)]
    layout, units = sniff(rows[:5000]), iter(_tag_values(source, "Y_Unit_Label", header[1]))
    channels = [_channel(column, units) for column in layout.columns]
    table = read_table(source, layout, channels, "\n".join(rows))
    rates = {rate_from_interval(f"{step} s") for step in _tag_values(source, "Delta_X", header[1])}
    if len(rates) > 1:
        raise InputError("Its channels differ in their rates. Save each in a file of its own.")
    # LabVIEW writes an interval of 1 for data without timing.
    return as_recording(source, table, RateHints(next(iter(rates - {1.0}), None)))


def _tag_values(source: Source, name: str, separator: str) -> list[str]:
    """The cells after a tag in the first header, without the empty ones."""
    match = source.search_header(rf'^"?{name}\b')
    return [cell for cell in split_cells(match.string, separator)[1:] if cell] if match else []


def _channel(column: Column, units: Iterator[str]) -> Channel:
    """Each column of samples takes the next of `units`."""
    if column.name.lower() == "x_value":  # it may be empty, or be repeated before each channel
        is_used = column.kind == "number" and column.index == 0
        kind = ChannelType.CLOCK if is_used else ChannelType.UNUSED
        return Channel(column.name, kind, "s", ChannelType.CLOCK.value)
    if column.name.lower() == "comment":
        return Channel(column.name, ChannelType.CODES, exclusion_reason="comments")
    return column.guess_channel(unit=parse_unit(next(units, "")))


def _read_without_header(source: Source) -> TableRecording:
    """LabVIEW can leave out its header. A first column that rises is then the time."""
    if source.search_header(_TITLE):
        raise InputError(f"It lacks the row of names that starts with X_Value. {COPY_AGAIN}")
    channels = [column.guess_channel() for column in source.layout.columns]
    if source.layout.columns[0].is_rising:
        channels[0] = replace(channels[0], kind=ChannelType.CLOCK, unit="")
    return as_recording(source, read_table(source, source.layout, channels))


FORMATS = Format("LabVIEW", (".lvm",), _read), text_format("LabVIEW", _read, _TITLE)
