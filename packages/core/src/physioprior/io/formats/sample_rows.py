"""Text with a row for each channel and a column for each sample. It is read as its transpose."""

import re
from dataclasses import replace

from physioprior._utils.errors import InputError
from physioprior.io.formats.plain_text import read_plain
from physioprior.io.limits import check_size
from physioprior.io.recording import Recording
from physioprior.io.source import TEXT_SUFFIXES, Format, Source
from physioprior.io.text.encoding import HEAD_BYTES, SAVE_AS_CSV
from physioprior.io.text.layout import MAX_FIELDS, sniff
from physioprior.io.text.values import cell_type, name_and_unit, strip_cell

# A row holds one channel's samples if it has more cells than there can be channels. In a file that
# has too few lines for them to be samples, fewer cells are enough.
_FEW_LINES, _MIN_CELLS_IF_FEW_LINES = 40, 250


def _split(line: str) -> list[str]:
    """Split at a separator that occurs at least 100 times, or else at white space."""
    line = line.strip().strip("[]")
    separator = next((mark for mark in ("\t", ";", "|", '","') if line.count(mark) > 99), None)
    # Commas must outnumber the spaces between cells, or else they are decimal commas.
    if separator is None and line.count(",") > max(line.replace(", ", ",").count(" "), 99) + 1:
        separator = ","
    return line.rstrip(f" {separator or ''}").split(separator)


def _long_rows(lines: list[str], has_few_lines: bool) -> dict[int, list[str]]:
    """Map the index of each line that holds a channel to its cells."""
    min_cells = _MIN_CELLS_IF_FEW_LINES if has_few_lines else MAX_FIELDS + 1
    rows = {index: _split(line) for index, line in enumerate(lines) if len(line) > min_cells}
    return {index: cells for index, cells in rows.items() if len(cells) >= min_cells}


def _recognises(source: Source) -> bool:
    has_few_lines = len(source.lines) < _FEW_LINES and len(source.head) < HEAD_BYTES
    # Withings' files have long rows too.
    has_long_rows = bool(_long_rows(source.lines[:60], has_few_lines))
    return has_long_rows and not source.search_header("wearposition")


def _read(source: Source) -> Recording:
    lines = source.read_text().split("\n")
    rows = _long_rows(lines, len(lines) < _FEW_LINES)
    check_size(len(rows))
    signals = [[strip_cell(cell.strip('"')) or "nan" for cell in row] for row in rows.values()]
    headings = []
    for cells in signals:
        has_heading = re.fullmatch(r"[^\W\d_][^.]*", cells[0]) and cell_type(cells[0]) == "text"
        headings.append(name_and_unit(cells.pop(0)) if has_heading else ("", ""))
    if len(set(map(len, signals))) > 1:
        raise InputError(f"Its rows of samples differ in length. {SAVE_AS_CSV}")
    transposed = ["\t".join([*sample, ""]) for sample in zip(*signals, strict=True)]
    layout = sniff(transposed[:5000], header=False, start=0)
    columns = [  # a heading of several words may name a person, so it is not used
        replace(column, name=name if name.isidentifier() else column.name, unit=unit)
        for column, (name, unit) in zip(layout.columns, headings, strict=False)
    ]
    layout = replace(layout, columns=columns, preamble=lines[: min(rows)])
    return read_plain(source, layout, "\n".join(transposed))


FORMATS = (Format("text with samples along rows", TEXT_SUFFIXES, _read, _recognises),)
