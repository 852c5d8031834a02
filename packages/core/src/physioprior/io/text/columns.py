"""Reading the columns of a text table with pandas."""

import csv
import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.io.limits import check_values
from physioprior.io.text.layout import ONE_COLUMN, SPACES, Column, Layout
from physioprior.io.text.values import (
    TIME_OF_DAY,
    cell_type,
    parse_numbers,
    strip_cell,
    thousands_mark,
)
from physioprior.signals.arrays import BoolArray, Float64Array

_CHUNK_CELLS = 2**19  # so that one stray word does not turn a day's column into strings
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?$)|%|[\s,;]*$)")  # but not a spreadsheet's #DIV/0!


class ColumnType(Enum):
    """How a column is read. A missing number is NaN."""

    SIGNAL = auto()  # float32; text in it is an error
    NUMBERS = auto()  # float32; text in it is NaN
    TIMES = auto()  # float64, and dates in seconds; text in it is an error
    TEXT = auto()
    SKIPPED = auto()


@np.errstate(over="ignore")
def read_columns(
    file: TextIO,
    layout: Layout,
    types: Sequence[ColumnType],
    *,
    at_once: bool,
    grouped: bool = False,
) -> list[NDArray[Any] | None]:
    """Blank rows, comments, repeated headers and text after the last sample are passed over.

    ``at_once`` lets pandas use all cores, and takes several times the memory.
    """
    read = {c.place: c for c in layout.columns if types[c.place] is not ColumnType.SKIPPED}
    parts = {place: list[NDArray[Any]]() for place in read}
    thousands, first_bad, n_rows = dict[int, str](), np.inf, 0
    texts = [place for place in read if types[place] is ColumnType.TEXT]
    doubtful = [n for n, column in read.items() if column.may_have_thousands and n not in texts]
    for rows in _chunks(file, layout, texts + doubtful * grouped, at_once):
        if not grouped and any(rows[n].dtype.kind not in "iu" for n in doubtful):
            file.seek(0)  # pandas may have taken 1.004 for a fraction
            return read_columns(file, layout, types, at_once=False, grouped=True)
        is_bad, values = rows.iloc[:, len(types) :].notna().any(axis=1).to_numpy(copy=True), {}
        for place, column in read.items():
            values[place], is_text = _convert(rows[place], types[place], column, thousands)
            is_bad |= is_text & (types[place] is not ColumnType.NUMBERS)
        is_kept, lines = ~_is_filler(rows, layout), layout.start + 1 + rows.index.to_numpy()
        first_bad = min([first_bad, *lines[is_kept & is_bad][:1]])
        is_kept &= ~is_bad
        if (lines[is_kept] > first_bad).any():
            raise _bad_line(first_bad)
        for place in read:
            parts[place].append(values[place] if is_kept.all() else values[place][is_kept])
        check_values(len(read) * (n_rows := n_rows + int(is_kept.sum())))
    if not n_rows:
        raise _bad_line(layout.start + 1)
    return [np.concatenate(parts.pop(n)) if n in read else None for n in range(len(types))]


def _bad_line(line: float) -> InputError:
    return InputError(
        f"Line {line} has text where a number belongs, or more fields than the others. Mend or "
        "delete that line."
    )


def _chunks(file: TextIO, layout: Layout, texts: Sequence[int], at_once: bool) -> Iterator[Any]:
    """A row for each line, with one more column, which catches surplus fields."""
    read = partial(
        pd.read_csv,
        sep=r"\s+" if layout.separator == SPACES else layout.separator,
        quoting=csv.QUOTE_NONE if layout.separator == ONE_COLUMN else csv.QUOTE_MINIMAL,
        decimal=layout.decimal,
        names=range(layout.fields + 1),
        dtype=dict.fromkeys(texts, object),
        index_col=False,
        skipinitialspace=layout.is_padded,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=[""],
        encoding_errors="replace",
    )
    above = [file.readline() for _ in range(layout.start)]
    at_once &= not any(line.count('"') % 2 for line in above)  # skiprows would follow that quote
    try:
        if at_once:
            yield read(file.name, encoding=file.encoding, skiprows=layout.start)
        else:
            yield from read(file, chunksize=_CHUNK_CELLS // (layout.fields + 1) + 1)
    except (ValueError, OverflowError) as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        raise _bad_line(layout.start * (not at_once) + int(found[2] if found else 1)) from error


def _is_filler(rows: Any, layout: Layout) -> BoolArray:
    first = rows[0]
    is_filler = first.isna().to_numpy(copy=True)
    is_filler[is_filler] = rows[is_filler].isna().all(axis=1)
    if first.dtype.kind not in "fiu":
        words = (
            text for text in first.tolist() if isinstance(text, str) and not text[:1].isdigit()
        )
        fillers = [*filter(_COMMENT.match, words), layout.columns[0].heading]
        is_filler |= first.isin(fillers).to_numpy()
    return is_filler


def _convert(
    cells: Any, read_as: ColumnType, column: Column, thousands: dict[int, str]
) -> tuple[NDArray[Any], BoolArray]:
    """The values, and which cells hold text. ``thousands`` keeps each column's mark."""
    is_text, dtype = (
        np.zeros(len(cells), bool),
        float if read_as is ColumnType.TIMES else np.float32,
    )
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype), is_text
    values = np.full(len(cells), np.nan)
    if column.kind == "clock" and read_as is not ColumnType.TEXT:
        values[:] = _parse_times(cells.astype(str), "".join(column.cells[-1:]))
    elif not (
        read_as is ColumnType.TEXT or column.may_have_thousands or "," in "".join(column.cells)
    ):
        values[:] = pd.to_numeric(cells, errors="coerce")
    codes, distinct = pd.factorize(cells[rest := np.isnan(values)])  # −1 for an empty cell
    texts = [*(strip_cell(str(text)) for text in distinct.tolist()), ""]
    if read_as is ColumnType.TEXT:
        return np.array(texts, object)[codes], is_text
    kinds = np.array([cell_type(text) for text in texts])
    numbers = [text for text, kind in zip(texts, kinds, strict=True) if kind == "number"]
    mark = thousands_mark([*column.cells, *numbers])
    if re.search("[.,]", "".join(numbers)) and thousands.setdefault(column.place, mark) != mark:
        raise InputError(
            f"Its column {column.place + 1} may have thousands marks or decimals, as in 1,234 or "
            "1.234. Save it without thousands marks."
        )
    parsed = parse_numbers(texts, mark)
    values[rest], is_text[rest] = parsed[codes], (np.isnan(parsed) & (kinds != "missing"))[codes]
    return values.astype(dtype), is_text


def _parse_times(cells: Any, example: str) -> Float64Array:
    """Seconds. A date counts only in ISO's form, since 01/02 is either of two days."""
    is_dated = re.fullmatch(r"\d{4}-\d\d-\d\d[ T][\d:.,]+(Z|[-+][\d:]+)?", example)
    cells = cells.str.replace(",", ".") if "," in example else cells
    seconds = np.full(len(cells), np.nan)
    if is_dated or re.fullmatch(r"\d\d:\d\d:[\d.,]+", example):  # ten times faster than the rest
        dated = cells if is_dated else "1970-01-01 " + cells
        dates = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
        seconds[:] = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    if not is_dated:
        times = cells[rest := np.isnan(seconds)].str.extract(TIME_OF_DAY)[0].str.replace(",", ".")
        times = times.str.replace(r"^(?=\d+:[^:]+$)", "0:", regex=True)
        seconds[rest] = pd.to_timedelta(times, errors="coerce").dt.total_seconds()
    return seconds
