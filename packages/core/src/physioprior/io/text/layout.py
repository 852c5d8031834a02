"""Detecting the layout of a text table from its first lines: separator, header and columns."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise, zip_longest

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType, channel_from_name
from physioprior.io.limits import MAX_CHANNELS
from physioprior.io.text.encoding import SAVE_AS_CSV
from physioprior.io.text.values import (
    cell_type,
    is_unit,
    name_and_unit,
    parse_numbers,
    seconds_per,
    strip_cell,
)
from physioprior.signals.units import parse_unit

ONE_COLUMN = "\x1f"  # a separator that no file contains
SPACES = " "  # as a separator, any run of white space
MAX_FIELDS = MAX_CHANNELS + 8  # in a row: the channels, and some times, counters and markers

_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (?=\d\d?:\d\d)")
_WHOLE_OR_GROUPED = re.compile(r"[-+]?(\d{1,3}|[1-9]\d{0,2}([.,]\d{3})+)")
_PERSONAL = re.compile(r"\b(name|nom|nombre|patient|birth\w*|born|dob|geburt\w*)\b", re.IGNORECASE)

Row = list[str]  # the cells of a line


@dataclass(frozen=True)
class Column:
    """What the probes, a subset of the first lines, show of one column."""

    index: int
    heading: str  # as written in the file
    name: str  # the heading without its unit, or the column's number from 1 if there is no header
    unit: str
    kind: str  # "number", "clock", "text", or "sparse" if most cells are empty
    cells: list[str]  # the probed cells of that kind, in order

    @cached_property
    def values(self) -> list[float]:
        """The probed cells as numbers. It is empty unless the column holds numbers."""
        return parse_numbers(self.cells).tolist() if self.kind == "number" else []

    @property
    def may_have_thousands(self) -> bool:
        """Whether 1.004 could mean 1004 here, which pandas would misread."""
        is_near_1000 = any(len(cell.lstrip("-+")) <= 5 for cell in self.cells)
        return is_near_1000 and all(map(_WHOLE_OR_GROUPED.fullmatch, self.cells))

    @property
    def may_be_unix_time(self) -> bool:
        return bool(self.values) and self.values[-1] > 1e9

    @property
    def is_rising(self) -> bool:
        never_falls = all(later >= earlier for earlier, later in pairwise(self.values))
        return never_falls and len(self.values) > 3 and self.values[-1] > self.values[0]

    def guess_channel(self, unit: str | None = None) -> Channel:
        """Guess what the column holds. `unit` is the voltage unit if the column states none."""
        name = self.name or str(self.index + 1)
        channel = channel_from_name(name, parse_unit(self.unit) or unit)
        if self.kind == "clock" and channel.kind is not ChannelType.MARKER:
            return Channel(name, ChannelType.CLOCK, "s")
        if self.kind == "number" and channel.kind is ChannelType.CLOCK:
            return replace(channel, unit=self.unit)
        if self.kind == "number" or channel.kind in (ChannelType.MARKER, ChannelType.TRIAL):
            return channel
        if channel.kind is ChannelType.UNKNOWN:
            reason = "text" if self.kind == "text" else "mostly empty"
            return channel.with_type(ChannelType.CODES, reason)
        return channel.with_type(ChannelType.UNUSED, f"{channel.reason}, in few rows or as text")


@dataclass(frozen=True)
class Layout:
    """How a table is written, and what its columns hold."""

    separator: str
    decimal: str
    start: int  # the index of the first line of samples
    preamble: list[str]  # the lines above the header. Never quote them: they may name a person.
    has_header: bool
    columns: list[Column]
    n_fields: int  # in the longest probed row, including empty ones
    is_padded: bool  # whether cells start with spaces, which makes pandas slower

    def with_names(self, names: Sequence[str]) -> "Layout":
        """Rename the columns in order. A column that is left without a name gets its number."""
        columns = [
            replace(column, name=name or str(column.index + 1))
            for column, name in zip_longest(self.columns, names[: len(self.columns)])
        ]
        return replace(self, columns=columns)


def sniff(
    lines: list[str], *, header: bool = True, start: int | None = None, unnamed_last: str = ""
) -> Layout:
    """Detect the layout of a table from its first lines.

    A format that knows its columns turns `header` off, and may give `start`, the index of the first
    line of samples. `unnamed_last` names a last column that a device may write without a heading.
    """
    separator, rows = _probe(lines[start:], include_widest=not header)
    kinds = [_column_kind(cells) for cells in zip_longest(*rows, fillvalue="")]
    detected_start = _find_start(lines[start:], separator, kinds)  # it also checks for samples
    start = detected_start if start is None else start
    first_row = split_cells(lines[start], separator)
    rows = [row for row in (first_row, *rows) if _fits_kinds(row, kinds)] or [first_row]
    widths = Counter(map(_width, rows))
    width = widths.most_common(1)[0][0] if header else max(widths)

    top, headings, units = _find_header(lines[:start] if header else [], separator, kinds)
    preamble = lines[: top if headings else start]
    if unnamed_last:
        headings = [*headings[: _width(headings)], unnamed_last]
    if headings and width > len(headings):
        raise InputError(
            "Its rows have more fields than its header. Name every column, or if commas are both "
            "the separator and the decimal mark, save it with semicolons or decimal points."
        )
    if header and not headings and _is_numbering(first_row):
        start += 1

    columns = _make_columns(rows, kinds, headings, units, max(width, len(headings)))
    numbers = "".join("".join(column.cells) for column in columns if column.kind == "number")
    decimal = "," if numbers.count(",") > numbers.count(".") else "."
    n_fields = max(len(columns), *map(len, rows))
    is_padded = f"{separator} " in separator.join(["", *lines[start:]])
    return Layout(separator, decimal, start, preamble, bool(headings), columns, n_fields, is_padded)


def split_cells(line: str, separator: str) -> Row:
    """Split a line into stripped cells. A line that is not valid CSV has none."""
    if separator == SPACES:  # quoted text is one cell, and so is a name with a unit in brackets
        cells = re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\s\])]*[\])])?', line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return []
    return [strip_cell(cell) for cell in cells]


def _width(row: Row) -> int:
    """The number of cells up to the last one that is not empty."""
    return max((number for number, cell in enumerate(row, 1) if cell), default=0)


def _probe(lines: list[str], include_widest: bool) -> tuple[str, list[Row]]:
    """Return the separator, and the cells of evenly spaced lines that hold digits."""
    numeric = [line for line in lines if re.search(r"\d", line) and not line.startswith(("#", "%"))]
    # About 20,000 characters, in 60 to 200 lines. The first tenth may be a preamble.
    count = min(max(20_000 // len(numeric[-1]), 60), 200) if numeric else 1
    indices = range(len(numeric) // 10, len(numeric), max(len(numeric) // count, 1))
    probes = [numeric[index] for index in indices]
    separator = _detect_separator(probes, lines)
    if include_widest and indices:  # a device may write its last columns in only a few rows
        widest = max(range(indices.start, len(numeric)), key=lambda n: numeric[n].count(separator))
        probes = [numeric[index] for index in sorted({*indices, widest})]
    rows = [split_cells(line, separator) for line in probes]
    if not lines or any(len(row) > MAX_FIELDS for row in rows):
        raise InputError(
            f"Its rows are longer than the limit of {MAX_CHANNELS} channels. {SAVE_AS_CSV}"
        )
    return separator, rows


def _detect_separator(probes: list[str], lines: list[str]) -> str:
    # The space between a date and its time is not a separator.
    joined = [_DATE_THEN_TIME.sub(r"\1T", line.strip(" ")) for line in probes]

    def most_match(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in joined) > len(probes)

    for separator in "\t;|":
        if most_match(re.escape(separator)):
            return separator
    # Numbers between spaces, unless a comma follows a time of day
    if most_match(r"^(\S*\d +)+\S*\d$") and not most_match(r"\d:\d\d\S*( [A-Z]+)?,"):
        return SPACES
    if most_match(r"^[-+−]?\d+(,\d+)?([eE][-+]?\d+)?$"):
        return ONE_COLUMN if _has_decimal_commas(probes, lines) else ","
    return "," if most_match(",") else ONE_COLUMN


def _has_decimal_commas(probes: list[str], lines: list[str]) -> bool:
    """Whether lines such as 180,596 hold one number rather than two."""
    numbers = [line.strip() for line in probes if cell_type(strip_cell(line)) == "number"]
    has_leading_zero = any(re.search(r",0\d|^[-−]0,", line) for line in numbers)
    if has_leading_zero or sum("," not in line for line in numbers) > 1:
        return True
    # Two columns would have two headings above them.
    for line in reversed(lines[: lines.index(probes[-1])]):
        if cell_type(strip_cell(line)) == "text":
            headings = split_cells(line, ",")
            return len(headings) != 2 or _is_voltage_unit(headings[1])
    return False


def _is_voltage_unit(cell: str) -> bool:
    return is_unit(cell) and not seconds_per(cell)


def _column_kind(cells: Sequence[str]) -> str:
    counts = Counter(map(cell_type, cells))
    is_sparse = counts.pop("missing", 0) > 0.8 * len(cells)
    return "sparse" if is_sparse else counts.most_common(1)[0][0]


def _fits_kinds(row: Row, kinds: list[str]) -> bool:
    """Whether a row has a number, and nothing else where numbers or times belong."""
    pairs = zip(map(cell_type, row), kinds, strict=False)
    filled = [(actual, kind) for actual, kind in pairs if actual != "missing"]
    is_wrong = any(actual != kind for actual, kind in filled if kind in ("number", "clock"))
    return ("number", "number") in filled and not is_wrong


def _find_start(lines: list[str], separator: str, kinds: list[str]) -> int:
    """The index of the first line of samples. At least two of the next four must be samples too."""
    filled = [index for index, line in enumerate(lines) if line.strip(f' \t"{separator}')]
    for first in range(len(filled)):
        rows = (split_cells(lines[index], separator) for index in filled[first : first + 5])
        if _fits_kinds(next(rows), kinds) and sum(_fits_kinds(row, kinds) for row in rows) >= 2:
            break
    else:
        raise InputError(f"It holds no rows of samples, or too few. {SAVE_AS_CSV}")
    while first:
        row = split_cells(lines[filled[first - 1]], separator)
        above = split_cells(lines[filled[first - 2]], separator) if first > 1 else []
        if not _is_irregular_sample(row, above, kinds):
            break
        first -= 1
    return filled[first]


def _is_irregular_sample(row: Row, above: Row, kinds: list[str]) -> bool:
    """Whether a row is not a title, but an event without values or a sample with a mistake."""
    pairs = list(zip(map(cell_type, row), kinds, strict=False))
    numbers = [cell for cell in row if cell_type(cell) == "number"]
    n_numeric = kinds.count("number")
    if ("clock", "clock") in pairs and not numbers:  # an event's row has a time and no values
        return pairs.count(("missing", "number")) == n_numeric
    if numbers and min(_width(above), _width(row)) >= max(len(kinds) - kinds.count("sparse"), 2):
        is_setting = is_unit(above[1]) or _PERSONAL.search(above[0])
        if set(map(cell_type, above)) <= {"text", "missing"} and not is_setting:
            return True  # it is directly under the header
    # Otherwise it must be as wide as a sample, lack at most one number, and not number the columns.
    is_complete = n_numeric <= _width(row) <= len(kinds) and len(numbers) >= n_numeric - 1
    counts_up = all(a.isdecimal() and b == str(int(a[:9]) + 1) for a, b in pairwise(numbers))
    return is_complete and len(numbers) > 2 and len(set(numbers)) > 1 and not counts_up


def _find_header(lines: list[str], separator: str, kinds: list[str]) -> tuple[int, Row, Row]:
    """From the lines above the samples: the header's index, its cells, and the units under it.

    Without a header, the cells are empty.
    """
    rows = [(index, split_cells(line.lstrip("#%"), separator)) for index, line in enumerate(lines)]
    rows = [(index, row) for index, row in rows[-50:] if "".join(row).strip("-=")]  # no underlines
    units = rows.pop()[1] if len(rows) > 1 and _is_units_row(rows[-1][1], rows[-2][1]) else []
    index, row = rows[-1] if rows and separator != ONE_COLUMN else (0, [])
    width, n_dense = _width(row), len(kinds) - kinds.count("sparse")
    is_setting = width == 2 and (_is_voltage_unit(row[1]) or cell_type(row[1]) != "text")
    is_sentence = separator == SPACES and len(row) != len(kinds)
    is_wide_enough = (width > 1 and 2 * width >= n_dense) or width == n_dense == 1
    if not is_wide_enough or is_setting or is_sentence or _PERSONAL.search(row[0]):
        return 0, [], []
    return index, row, units


def _is_units_row(row: Row, above: Row) -> bool:
    """Unknown units are allowed if two others are known, and the row above is at least as wide."""
    words = [cell for cell in row if cell_type(cell) != "missing"]
    n_known = sum(is_unit(word) or word in ("%", "g", "bpm", "°C") for word in words)
    return n_known == len(words) or (n_known > 1 and _width(above) >= _width(row))


def _is_numbering(row: Row) -> bool:
    """Whether a row is 0, 1, 2, …, the header that pandas gives an array. One cell may be empty."""
    numbers = [str(number) for number in range(len(row))]
    return len(row) > 1 and [cell for cell in row if cell] in (numbers, numbers[:-1])


def _make_columns(
    rows: list[Row], kinds: list[str], headings: Row, units: Row, count: int
) -> list[Column]:
    """Describe the first `count` columns of the probed rows."""
    probed = list(zip_longest(*rows, fillvalue=""))
    fields = zip_longest(headings, units, kinds[: len(probed)], probed, fillvalue="")
    columns = []
    for index, (heading, unit, kind, cells) in enumerate(islice(fields, count)):
        name, heading_unit = name_and_unit(heading) if headings else (str(index + 1), "")
        kind = kind or "sparse"  # it has a heading, but no cells
        of_kind = [cell for cell in cells if cell_type(cell) == kind]
        columns.append(Column(index, heading, name, heading_unit or unit, kind, of_kind))
    return columns
