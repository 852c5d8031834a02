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
from physioprior.io.limits import check_value_count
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
    file: TextIO, layout: Layout, types: Sequence[ColumnType], *, at_once: bool, retry: bool = False
) -> list[NDArray[Any] | None]:
    """Return an array for each column, or None for a skipped one.

    Blank rows, comments, repeated headers and text after the last sample are ignored.
    `at_once` lets pandas use all cores, and takes several times the memory. `retry` marks a second
    pass, in which the columns that may have thousands marks are not left to pandas to parse.
    """
    wanted = [i for i, read_as in enumerate(types) if read_as is not ColumnType.SKIPPED]
    as_text = [i for i in wanted if types[i] is ColumnType.TEXT]
    ambiguous = [i for i in wanted if layout.columns[i].may_have_thousands and i not in as_text]
    parts: dict[int, list[NDArray[Any]]] = {i: [] for i in wanted}
    thousands_marks: dict[int, str] = {}
    first_bad_line, n_rows = np.inf, 0
    for chunk in _read_chunks(file, layout, as_text + ambiguous if retry else as_text, at_once):
        if not retry and any(chunk[i].dtype.kind not in "iu" for i in ambiguous):
            file.seek(0)  # pandas may have taken 1.004 for a fraction
            return read_columns(file, layout, types, at_once=False, retry=True)
        is_bad = chunk.iloc[:, len(types) :].notna().any(axis=1).to_numpy(copy=True)  # too long
        values = {}
        for i in wanted:
            values[i], is_text = _convert(chunk[i], types[i], layout.columns[i], thousands_marks)
            is_bad |= is_text & (types[i] is not ColumnType.NUMBERS)
        is_kept = ~_is_filler(chunk, layout)
        line_numbers = layout.start + 1 + chunk.index.to_numpy()
        first_bad_line = min([first_bad_line, *line_numbers[is_kept & is_bad][:1]])
        is_kept &= ~is_bad
        if (line_numbers[is_kept] > first_bad_line).any():  # so the bad line is not a footer
            raise _bad_line_error(first_bad_line)
        for i in wanted:
            parts[i].append(values[i] if is_kept.all() else values[i][is_kept])
        n_rows += int(is_kept.sum())
        check_value_count(len(wanted) * n_rows)
    if not n_rows:
        raise _bad_line_error(layout.start + 1)
    return [np.concatenate(parts.pop(i)) if i in parts else None for i in range(len(types))]


def _bad_line_error(line: float) -> InputError:
    return InputError(
        f"Line {line} has text where a number belongs, or more fields than the others. Mend or "
        "delete that line."
    )


def _read_chunks(file: TextIO, layout: Layout, as_text: list[int], at_once: bool) -> Iterator[Any]:
    """Yield data frames with a row for each line. An extra column catches surplus fields."""
    read_csv = partial(
        pd.read_csv,
        sep=r"\s+" if layout.separator == SPACES else layout.separator,
        quoting=csv.QUOTE_NONE if layout.separator == ONE_COLUMN else csv.QUOTE_MINIMAL,
        decimal=layout.decimal,
        names=range(layout.n_fields + 1),
        dtype=dict.fromkeys(as_text, object),
        index_col=False,
        skipinitialspace=layout.is_padded,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=[""],
        encoding_errors="replace",
    )
    above = [file.readline() for _ in range(layout.start)]
    # With an unclosed quote above the samples, skiprows would skip up to the next quote.
    at_once &= not any(line.count('"') % 2 for line in above)
    try:
        if at_once:
            yield read_csv(file.name, encoding=file.encoding, skiprows=layout.start)
        else:
            yield from read_csv(file, chunksize=_CHUNK_CELLS // (layout.n_fields + 1) + 1)
    except (ValueError, OverflowError) as error:
        match = re.search(r"(?:line|row) (\d+)", str(error))
        line = int(match[1]) if match else 1
        raise _bad_line_error(line if at_once else layout.start + line) from error


def _is_filler(chunk: Any, layout: Layout) -> BoolArray:
    """Which rows are blank, comments or repeated headers."""
    first = chunk[0]
    is_filler = first.isna().to_numpy(copy=True)
    is_filler[is_filler] = chunk[is_filler].isna().all(axis=1)
    if first.dtype.kind not in "fiu":
        texts = (cell for cell in first.tolist() if isinstance(cell, str))
        words = (text for text in texts if not text[:1].isdigit())
        fillers = [*filter(_COMMENT.match, words), layout.columns[0].heading]
        is_filler |= first.isin(fillers).to_numpy()
    return is_filler


def _convert(
    cells: Any, read_as: ColumnType, column: Column, thousands_marks: dict[int, str]
) -> tuple[NDArray[Any], BoolArray]:
    """Return the values of a chunk of one column, and which cells hold text in place of a number.

    `thousands_marks` records each column's mark, which must be the same in all chunks.
    """
    dtype = float if read_as is ColumnType.TIMES else np.float32
    is_text = np.zeros(len(cells), bool)
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype), is_text
    if read_as is ColumnType.TEXT:
        codes, texts = _factorize(cells)
        return np.array(texts, object)[codes], is_text

    # pandas parses what it safely can. The rest is parsed once for each distinct text.
    values = np.full(len(cells), np.nan)
    if column.kind == "clock":
        values[:] = _parse_times(cells.astype(str), column.cells[-1] if column.cells else "")
    elif not column.may_have_thousands and "," not in "".join(column.cells):
        values[:] = pd.to_numeric(cells, errors="coerce")
    rest = np.isnan(values)
    codes, texts = _factorize(cells[rest])
    kinds = np.array([cell_type(text) for text in texts])
    numbers = [text for text, kind in zip(texts, kinds, strict=True) if kind == "number"]
    mark = thousands_mark([*column.cells, *numbers])
    has_marks = re.search("[.,]", "".join(numbers))
    if has_marks and thousands_marks.setdefault(column.index, mark) != mark:
        raise InputError(
            f"Its column {column.index + 1} may have thousands marks or decimals, as in 1,234 or "
            "1.234. Save it without thousands marks."
        )
    parsed = parse_numbers(texts, mark)
    values[rest] = parsed[codes]
    is_text[rest] = (np.isnan(parsed) & (kinds != "missing"))[codes]
    return values.astype(dtype), is_text


def _factorize(cells: Any) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's index into the distinct texts. An empty cell gets −1, so the last is empty."""
    codes, distinct = pd.factorize(cells)
    return codes, [*(strip_cell(str(text)) for text in distinct.tolist()), ""]


def _parse_times(cells: Any, example: str) -> Float64Array:
    """Convert times of day to seconds. Only ISO dates are used, since 01/02 is ambiguous."""
    has_date = re.fullmatch(r"\d{4}-\d\d-\d\d[ T][\d:.,]+(Z|[-+][\d:]+)?", example)
    cells = cells.str.replace(",", ".") if "," in example else cells
    seconds = np.full(len(cells), np.nan)
    if has_date or re.fullmatch(r"\d\d:\d\d:[\d.,]+", example):  # ten times faster than the rest
        dated = cells if has_date else "1970-01-01 " + cells
        dates = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
        seconds[:] = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    if not has_date:
        rest = np.isnan(seconds)
        times = cells[rest].str.extract(TIME_OF_DAY)[0].str.replace(",", ".")
        times = times.str.replace(r"^(?=\d+:[^:]+$)", "0:", regex=True)  # mm:ss → 0:mm:ss
        seconds[rest] = pd.to_timedelta(times, errors="coerce").dt.total_seconds()
    return seconds
