"""LabVIEW's measurement files. Each segment of samples may repeat the header of tags."""

import re
from dataclasses import replace

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.limits import AGAIN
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
from physioprior.io.text.layout import split_cells
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import stated_unit

_HEADINGS = r'^"?X_Value"?([\t,;|])'
SAMPLES = re.compile(r'[\s",;|]*([-+−]?\d|nan\b|inf\b)', re.IGNORECASE)


def rate_of_interval(text: str) -> float | None:
    """From "0.003906 s". Where a whole rate would be rounded to those digits, that one."""
    found = re.match(r"\s*(\d+(?:[.,](\d+))?(?:e[-+]?\d\d?)?)\s*([^\W\d]+)", text, re.IGNORECASE)
    if not (
        found and (unit := seconds_per(found[3])) and (step := float(found[1].replace(",", ".")))
    ):
        return None
    whole = max(round(1 / (step * unit), 0), 1)
    rounding = 1e-9 if "e" in found[1].lower() else 0.5 * 0.1 ** len(found[2] or "")
    return whole if abs(1 / (whole * unit) - step) <= rounding else 1 / (step * unit)


def _read(source: Source) -> TableRecording:
    if (headings := source.find(_HEADINGS)) is None:
        return _without_header(source)
    separator = headings[1]

    def tag(name: str) -> list[str]:
        found = source.find(rf'^"?{name}\b')
        return split_cells(found.string, separator)[1:] if found else []

    lines = source.text().split("\n")
    if len({line for line in lines if re.match(_HEADINGS, line)}) > 1:
        raise InputError("Its segments hold different channels. Save each in a file of its own.")
    rows = [headings.string, *filter(SAMPLES.match, lines)]
    layout, units = sniff(rows[:5000]), iter(filter(None, tag("Y_Unit_Label")))

    def channel(column: Column) -> Channel:
        if column.name.lower() == "x_value":  # empty, or once, or before each channel
            is_used = column.kind == "number" and not column.place
            return Channel(
                column.name, ChannelType.CLOCK if is_used else ChannelType.UNUSED, "s", "a clock"
            )
        if column.name.lower() == "comment":
            return Channel(column.name, ChannelType.CODES, why="comments")
        return guess_channel(column, unit=stated_unit(next(units, "")))

    table = read_table(source, layout, list(map(channel, layout.columns)), "\n".join(rows))
    rates = {rate_of_interval(f"{interval} s") for interval in tag("Delta_X") if interval}
    if len(rates) > 1:
        raise InputError("Its channels differ in their rates. Save each in a file of its own.")
    # An interval of 1 is what LabVIEW writes for data without timing.
    return as_recording(source, table, Rate(next(iter(rates - {1.0}), None)))


def _without_header(source: Source) -> TableRecording:
    """LabVIEW can leave out its header. A first column that rises is then the time."""
    if source.find(r"^\W*LabVIEW Measurement"):
        raise InputError(f"It lacks the row of names that starts with X_Value. {AGAIN}")
    channels = [guess_channel(column) for column in source.layout.columns]
    if source.layout.columns[0].rising:
        channels[0] = replace(channels[0], kind=ChannelType.CLOCK, unit="")
    return as_recording(source, read_table(source, source.layout, channels))


FORMATS = (
    Format("LabVIEW", (".lvm",), _read),
    Format("LabVIEW", TEXT, _read, lambda source: source.find(r"^\W*LabVIEW Measurement")),
)
