"""Working out from a file's first lines how its numbers are written, and where they start."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest

from physioprior._utils.errors import InputError
from physioprior.io.limits import MOST_CHANNELS
from physioprior.io.text.lines import LAYOUT
from physioprior.io.text.values import (
    cell_type,
    is_unit,
    name_and_unit,
    parse_numbers,
    seconds_per,
    strip_cell,
    thousands_mark,
)

ONE_COLUMN, SPACES = "\x1f", " "  # as separators

_PROBES = (60, 200)  # lines that vote: as many as have 20,000 characters
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (?=\d\d?:\d\d)")
_WHOLE_OR_GROUPED = re.compile(r"[-+]?(\d{1,3}|[1-9]\d{0,2}([.,]\d{3})+)")
_PERSONAL = re.compile(r"\b(name|nom|nombre|patient|birth\w*|born|dob|geburt\w*)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    place: int
    heading: str  # as the file has it
    name: str  # without its unit; the column's number from 1 if the file has no header
    unit: str
    kind: str  # "number", "clock", "text", or "sparse" where most cells are empty
    cells: list[str]  # some of those of its kind, in order

    @cached_property
    def probes(self) -> list[float]:
        cells = self.cells if self.kind == "number" else []
        return parse_numbers(cells, thousands_mark(cells)).tolist()

    @property
    def may_have_thousands(self) -> bool:
        """Whether its values come near 1000 and 1.004 could be one, which pandas would misread."""
        is_near = any(len(cell.lstrip("-+")) <= 5 for cell in self.cells)
        return is_near and all(map(_WHOLE_OR_GROUPED.fullmatch, self.cells))

    @property
    def rising(self) -> bool:
        values = self.probes
        return (
            len(values) > 3 and values[-1] > values[0] and all(b >= a for a, b in pairwise(values))
        )


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    start: int  # lines before the first sample
    preamble: list[str]  # those above the header. They may name a person, so none is ever quoted.
    named: bool
    columns: list[Column]
    fields: int  # of the longest row that was seen, empty ones included
    is_padded: bool  # with spaces before cells, which pandas is slower to read


def sniff(
    lines: list[str], *, header: bool = True, start: int | None = None, unnamed_last: str = ""
) -> Layout:
    """A format that knows its columns turns ``header`` off, and may say where samples ``start``.

    ``unnamed_last`` is the name of a column that a device may add without a heading.
    """
    above, lines = lines[: start or 0], lines[start or 0 :]
    filled = [line for line in lines if re.search(r"\d", line) and not line.startswith(("#", "%"))]
    count = min(max(20_000 // len(filled[-1]), _PROBES[0]), _PROBES[1]) if filled else 1
    voters = range(len(filled) // 10, len(filled), max(len(filled) // count, 1))
    probes = [filled[number] for number in voters]
    separator = _separator(probes, lines)
    if not header and voters:  # a device may write its last columns only now and then
        widest = max(range(voters.start, len(filled)), key=lambda n: filled[n].count(separator))
        probes = [filled[number] for number in sorted({*voters, widest})]
    rows = [split_cells(line, separator) for line in probes]
    if not lines or any(len(row) > MOST_CHANNELS + 8 for row in rows):
        raise InputError(
            f"Its rows are longer than the limit of {MOST_CHANNELS} channels. {LAYOUT}"
        )
    kinds = [_kind(cells) for cells in zip_longest(*rows, fillvalue="")]
    first = _start(lines, separator, kinds)
    start, lines = (first if start is None else start), above + lines

    rows = [split_cells(lines[start], separator), *rows]
    rows = [row for row in rows if _is_data(row, kinds)] or rows[:1]
    cells = list(zip_longest(*rows, fillvalue=""))
    widths = Counter(map(_width, rows))
    width = widths.most_common(1)[0][0] if header else max(widths)
    top, headings, units = _header(lines[:start], separator, kinds) if header else (start, [], [])
    headings = [*headings[: _width(headings)], unnamed_last] if unnamed_last else headings
    if headings and width > len(headings):
        raise InputError(
            "Its rows have more fields than its header. Name every column, or if commas are both "
            "the separator and the decimal mark, save it with semicolons or decimal points."
        )
    if header and not headings and _is_numbering(split_cells(lines[start], separator)):
        start += 1
    columns = []
    for place in range(max(width, len(headings))):
        heading, unit = ([*row, *[""] * (place + 1)][place] for row in (headings, units))
        name, stated = name_and_unit(heading) if headings else (str(place + 1), "")
        kind = kinds[place] if place < min(len(cells), len(kinds)) else "sparse"
        sample = [] if kind == "sparse" else [c for c in cells[place] if cell_type(c) == kind]
        columns.append(Column(place, heading, name, stated or unit, kind, sample))
    marks = Counter("".join(cell for c in columns if c.kind == "number" for cell in c.cells))
    decimal, fields = "," if marks[","] > marks["."] else ".", max(len(cells), len(columns))
    is_padded = f"{separator} " in separator.join(["", *lines[start:]])
    return Layout(
        separator, decimal, start, lines[:top], bool(headings), columns, fields, is_padded
    )


def split_cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [strip_cell(c) for c in re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\s\])]*[\])])?', line)]
    try:
        return [
            strip_cell(c)
            for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except (csv.Error, StopIteration):
        return []


def _width(row: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell), default=0)


def _separator(probes: list[str], lines: list[str]) -> str:
    joined = [_DATE_THEN_TIME.sub(r"\1T", line.strip(" ")) for line in probes]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in joined) > len(probes)

    for separator in "\t;|":
        if most(re.escape(separator)):
            return separator
    if most(r"^(\S*\d +)+\S*\d$") and not most(r"\d:\d\d\S*( [A-Z]+)?,"):
        return SPACES
    if most(r"^[-+−]?\d+(,\d+)?([eE][-+]?\d+)?$"):
        return ONE_COLUMN if _has_decimal_commas(probes, lines) else ","
    return "," if most(",") else ONE_COLUMN


def _has_decimal_commas(probes: list[str], lines: list[str]) -> bool:
    """Whether lines like 180,596 hold one number, and not two."""
    numbers = [line.strip() for line in probes if cell_type(strip_cell(line)) == "number"]
    if any(re.search(r",0\d|^[-−]0,", line) for line in numbers):
        return True
    if sum("," not in line for line in numbers) > 1:
        return True
    above = [
        line for line in lines[: lines.index(probes[-1])] if cell_type(strip_cell(line)) == "text"
    ]
    return bool(above) and (len(last := split_cells(above[-1], ",")) != 2 or _is_voltage(last[1]))


def _is_voltage(cell: str) -> bool:
    return is_unit(cell) and not seconds_per(cell)


def _kind(cells: Sequence[str]) -> str:
    counts = Counter(map(cell_type, cells))
    if counts.pop("missing", 0) > 0.8 * len(cells):
        return "sparse"
    return counts.most_common(1)[0][0]


def _is_data(row: Sequence[str], kinds: Sequence[str]) -> bool:
    pairs = zip_longest(map(cell_type, row), kinds, fillvalue="missing")
    found = [(cell_kind, kind) for cell_kind, kind in pairs if kind in ("number", "clock")]
    return ("number", "number") in found and all(
        cell_kind in (kind, "missing") for cell_kind, kind in found
    )


def _start(lines: list[str], separator: str, kinds: list[str]) -> int:
    """The first line of samples that more such lines follow."""
    filled = [number for number, line in enumerate(lines) if line.strip(f' \t"{separator}')]
    for place in range(len(filled)):
        rows = (split_cells(lines[n], separator) for n in filled[place : place + 5])
        if _is_data(next(rows), kinds) and sum(_is_data(row, kinds) for row in rows) >= 2:
            while place and _is_sample([lines[n] for n in filled[:place][-2:]], separator, kinds):
                place -= 1
            return filled[place]
    raise InputError(f"It holds no rows of samples, or too few. {LAYOUT}")


def _is_sample(lines: list[str], separator: str, kinds: list[str]) -> bool:
    """Whether the last line is an event's own row, or a sample with a mistake, and so no title."""
    *above, row = (split_cells(line, separator) for line in lines)
    found, numbers = (
        list(map(cell_type, row)),
        [cell for cell in row if cell_type(cell) == "number"],
    )
    if ("clock", "clock") in zip(found, kinds, strict=False) and not numbers:
        cells = [cell for cell, kind in zip(found, kinds, strict=False) if kind == "number"]
        return cells == ["missing"] * kinds.count("number")
    if above and min(_width(above[0]), _width(row)) >= max(len(kinds) - kinds.count("sparse"), 2):
        is_setting = is_unit(above[0][1]) or _PERSONAL.search(above[0][0])
        if numbers and {*map(cell_type, above[0])} <= {"text", "missing"} and not is_setting:
            return True  # under the header
    counts_up = all(a.isdecimal() and b == str(int(a[:9]) + 1) for a, b in pairwise(numbers))
    is_wide = len(kinds) >= _width(row) >= kinds.count("number") <= len(numbers) + 1
    return is_wide and len(numbers) > 2 and len(set(numbers)) > 1 and not counts_up


def _header(above: list[str], separator: str, kinds: list[str]) -> tuple[int, list[str], list[str]]:
    """The header's line, its cells, and those of a row of units under it."""
    rows = [(n, split_cells(line.lstrip("#%"), separator)) for n, line in enumerate(above)][-50:]
    rows = [
        (number, row) for number, row in rows if any(row) and not set("".join(row)) <= set("-=")
    ]
    units: list[str] = []
    if len(rows) > 1 and _are_units(rows[-1][1], rows[-2][1]):
        units = rows.pop()[1]
    dense = [place for place, kind in enumerate(kinds) if kind != "sparse"]
    if rows and separator != ONE_COLUMN:
        number, row = rows[-1]
        is_setting = _width(row) == 2 and (_is_voltage(row[1]) or cell_type(row[1]) != "text")
        if separator == SPACES and len(row) != len(kinds):  # any sentence splits at its spaces
            return len(above), [], []
        is_header = 2 * _width(row) >= len(dense) and _width(row) > 1 and not is_setting
        if (is_header or len(dense) == 1 == _width(row)) and not _PERSONAL.search(row[0]):
            return number, row, units
    return len(above), [], []


def _are_units(row: list[str], above: list[str]) -> bool:
    """Those of other sensors may be any word, if two are known and names stand above them."""
    words = [cell for cell in row if cell_type(cell) != "missing"]
    known = sum(is_unit(cell) or cell in ("%", "g", "bpm", "°C") for cell in words)
    return known == len(words) or (known > 1 and _width(above) >= _width(row))


def _is_numbering(row: list[str]) -> bool:
    """The header that pandas gives an array."""
    return len(row) > 1 and [cell for cell in row if cell] in (
        [str(number) for number in range(len(row) - spare)] for spare in (0, 1)
    )
