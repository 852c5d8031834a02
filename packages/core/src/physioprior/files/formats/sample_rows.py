"""Text with a row for each channel, and the samples along it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.channels import Kind, by_name
from physioprior.files.limits import MOST_CHANNELS, check_size
from physioprior.files.recording import Recording
from physioprior.files.source import TEXT, Format, Source
from physioprior.files.tables.table import Table, as_recording
from physioprior.files.tables.timing import Rate
from physioprior.files.text.lines import HEAD, LAYOUT
from physioprior.files.text.statements import mentioned_rate, stated_rate
from physioprior.files.text.values import bare, kind_of, name_and_unit, notation_of
from physioprior.signals.units import stated_unit

_FEWEST = MOST_CHANNELS + 9  # cells, which no row of channels has
_FEW_LINES, _FEWEST_THEN = 40, 250  # so few lines cannot be the samples of so many channels


def _cells(line: str) -> list[str]:
    line = line.strip().strip("[]")
    separator = next((own for own in ("\t", ";", "|", '","') if line.count(own) > 99), None)
    if separator is None and line.count(",") > max(line.replace(", ", ",").count(" "), 99) + 1:
        separator = ","
    cells = line.split(separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _long_rows(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each with its line's number."""
    fewest = _FEWEST_THEN if len(lines) < _FEW_LINES else _FEWEST
    for number, line in enumerate(lines, 1):
        if len(line) > fewest and len(cells := _cells(line)) >= fewest:
            yield number, cells


def _recognises(source: Source) -> bool:
    is_cut_short = len(source.head) == HEAD and len(source.lines) < _FEW_LINES
    lines = source.lines[:60] + [""] * _FEW_LINES * is_cut_short
    return any(_long_rows(lines)) and not source.find("wearposition")


def _read(source: Source) -> Recording:
    lines = source.text().split("\n")
    rows = list(_long_rows(lines))
    check_size(len(rows))
    preamble = lines[: rows[0][0] - 1]
    channels, values = [], []
    for place, (number, cells) in enumerate(rows, 1):
        name, unit = str(place), ""
        if re.fullmatch(r"[^\W\d_][^.]*", first := bare(cells[0])) and kind_of(first) == "text":
            heading, unit = name_and_unit(bare(cells.pop(0)))
            name = heading if heading.isidentifier() else name  # other words may name a person
        channel = by_name(name, stated_unit(unit) or stated_unit(" ".join(preamble)))
        channels.append(replace(channel, unit=unit) if channel.kind is Kind.CLOCK else channel)
        values.append(_numbers(cells, number))
    if len({len(own) for own in values}) > 1:
        raise InputError(f"Its rows of samples differ in length. {LAYOUT}")
    rate = Rate(stated_rate(preamble), last_resort=lambda: mentioned_rate(preamble))
    return as_recording(source, Table(channels, list(values)), rate, place="the row")


def _numbers(cells: list[str], line: int) -> NDArray[np.float64]:
    cells = [bare(cell) for cell in cells]
    notation = notation_of(cells[:2000])
    values = np.array([notation.number(cell) for cell in cells])
    if any(kind_of(cells[place]) != "missing" for place in np.flatnonzero(np.isnan(values))):
        raise InputError(f"Line {line} has text where a number belongs. Mend that line.")
    return values


FORMATS = (Format("text with samples along rows", TEXT, _read, _recognises),)
