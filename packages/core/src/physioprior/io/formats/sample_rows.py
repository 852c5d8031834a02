"""Text with a row for each channel, and the samples along it. It is read as its transpose."""

import re
from dataclasses import replace

from physioprior._utils.errors import InputError
from physioprior.io.formats.plain_text import read_plain
from physioprior.io.limits import MOST_CHANNELS, check_size
from physioprior.io.recording import Recording
from physioprior.io.source import TEXT, Format, Source
from physioprior.io.text.layout import sniff
from physioprior.io.text.lines import HEAD, LAYOUT
from physioprior.io.text.values import cell_type, name_and_unit, strip_cell

_FEWEST = MOST_CHANNELS + 9  # cells, which no row of channels has
_FEW_LINES, _FEWEST_THEN = 40, 250  # so few lines cannot be the samples of so many channels


def _cells(line: str) -> list[str]:
    line = line.strip().strip("[]")
    separator = next(
        (candidate for candidate in ("\t", ";", "|", '","') if line.count(candidate) > 99), None
    )
    if separator is None and line.count(",") > max(line.replace(", ", ",").count(" "), 99) + 1:
        separator = ","
    return line.rstrip(f" {separator or ''}").split(separator)


def _long_rows(lines: list[str]) -> dict[int, list[str]]:
    fewest = _FEWEST_THEN if len(lines) < _FEW_LINES else _FEWEST
    rows = {number: _cells(line) for number, line in enumerate(lines) if len(line) > fewest}
    return {number: cells for number, cells in rows.items() if len(cells) >= fewest}


def _recognises(source: Source) -> bool:
    is_cut_short = len(source.head) == HEAD and len(source.lines) < _FEW_LINES
    lines = source.lines[:60] + [""] * _FEW_LINES * is_cut_short
    return bool(_long_rows(lines)) and not source.find("wearposition")


def _read(source: Source) -> Recording:
    lines = source.text().split("\n")
    check_size(len(rows := _long_rows(lines)))
    columns, names = (
        [[strip_cell(cell.strip('"')) or "nan" for cell in row] for row in rows.values()],
        [],
    )
    for cells in columns:
        is_named = re.fullmatch(r"[^\W\d_][^.]*", cells[0]) and cell_type(cells[0]) == "text"
        names.append(name_and_unit(cells.pop(0)) if is_named else ("", ""))
    if len(set(map(len, columns))) > 1:
        raise InputError(f"Its rows of samples differ in length. {LAYOUT}")
    transposed = ["\t".join([*row, ""]) for row in zip(*columns, strict=True)]
    layout = sniff(transposed[:5000], header=False, start=0)
    named = [  # other words than a name may name a person
        replace(column, name=name if name.isidentifier() else column.name, unit=unit)
        for column, (name, unit) in zip(layout.columns, names, strict=False)
    ]
    layout = replace(layout, columns=named, preamble=lines[: min(rows)])
    return read_plain(source, layout, "\n".join(transposed))


FORMATS = (Format("text with samples along rows", TEXT, _read, _recognises),)
