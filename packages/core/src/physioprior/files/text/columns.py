"""Reading the columns of a long text, through pandas and a piece at a time."""

import csv
import io
import os
import re
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.limits import check_values
from physioprior.files.text.layout import ONE_COLUMN, SPACES, Column, Layout
from physioprior.files.text.values import CLOCK, bare, kind_of
from physioprior.signals.arrays import before_many_blocks

_PIECE, _MOST_THREADS = 2**22, 8  # characters, of which a thread parses one piece at a time
_CLOCK_BYTES = 48


class As(Enum):
    """How a column is read. A missing number is NaN."""

    SIGNAL = auto()  # float32; text in it is an error
    NUMBERS = auto()  # float32; text in it is NaN
    TIMES = auto()  # float64, and a time of day in seconds; text in it is an error
    TEXT = auto()
    NOTHING = auto()


@dataclass(frozen=True, eq=False)
class _Piece:
    columns: dict[int, NDArray[Any]]  # by place; of the good rows
    good: NDArray[np.bool_]  # for each line
    bad: NDArray[np.bool_]


class _Unparsed(Exception):
    """Its argument is the line in the piece, from 1."""


def read_columns(file: IO[Any], layout: Layout, ways: Sequence[As]) -> list[NDArray[Any] | None]:
    """An array for each column that is read. ``file`` gives text, or bytes in UTF-8.

    Blank rows, comments and repeated headers are passed over, and so is text after the last sample.
    """
    parts = {place: list[NDArray[Any]]() for place, way in enumerate(ways) if way is not As.NOTHING}
    pending, rows, passed = None, 0, layout.start
    try:
        for piece in _pieces(file, layout, ways):
            lines = passed + 1 + np.arange(len(piece.good))
            if pending is None and piece.bad.any():
                pending = int(lines[piece.bad][0])
            if pending is not None and (lines[piece.good] > pending).any():
                raise _bad_line(pending)
            for place, values in piece.columns.items():
                parts[place].append(values)
            rows, passed = rows + int(piece.good.sum()), passed + len(lines)
            check_values(rows * len(parts))
    except _Unparsed as error:
        raise _bad_line(passed + error.args[0]) from error
    if not rows:
        raise _bad_line(pending or layout.start + 1)
    with ThreadPoolExecutor(_threads()) as pool:
        joined = pool.map(lambda place: np.concatenate(parts.pop(place)), places := list(parts))
        return list(map(dict(zip(places, joined, strict=True)).get, range(len(ways))))


def _threads() -> int:
    """One more than the cores, since each waits for Python's lock now and then."""
    return min((os.cpu_count() or 1) + 1, _MOST_THREADS)


def _bad_line(line: int) -> InputError:
    return InputError(
        f"Line {line} has text where a number belongs, or more fields than the others. Mend or "
        "delete that line."
    )


def _pieces(file: IO[Any], layout: Layout, ways: Sequence[As]) -> Iterator[_Piece]:
    """In order. pandas parses without Python's lock, so a few are worked on at once."""
    for _ in range(layout.start):
        file.readline()
    before_many_blocks()
    workers, waiting = _threads(), deque[Future[_Piece]]()
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(workers) as pool:
        while content := _as_bytes(file.read(_PIECE) + file.readline()):
            if b'"' in content and content.count(b'"') % 2:  # a cell with a line break in it
                content += _as_bytes(file.readline())
            waiting.append(pool.submit(_piece, content, layout, ways))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        for rest in waiting:
            yield rest.result()


def _as_bytes(text: str | bytes) -> bytes:
    return text.encode() if isinstance(text, str) else text


def _piece(content: bytes, layout: Layout, ways: Sequence[As]) -> _Piece:
    rows = _parsed(content, layout, ways)
    filler, bad, columns = _is_filler(rows, layout), _is_too_long(rows, layout), {}
    for column, way in zip(layout.columns, ways, strict=True):
        if way is not As.NOTHING:
            columns[column.place], wrong = _converted(rows[column.place], way, column)
            if wrong is not None and way is not As.NUMBERS:
                bad = bad | wrong
    good = ~bad & ~filler
    if not good.all():
        columns = {place: values[good] for place, values in columns.items()}
    return _Piece(columns, good, bad & ~filler)


def _parsed(content: bytes, layout: Layout, ways: Sequence[As]) -> Any:
    """The rows, with one more column, which catches surplus fields, unless none can have any."""
    types: dict[int, Any] = {layout.fields: "S1"}
    for column, way in zip(layout.columns, ways, strict=True):
        if way is As.TEXT:
            types[column.place] = "category"
        elif column.kind == "clock" and way is As.TIMES:
            types[column.place] = f"S{_CLOCK_BYTES}"
        elif way is As.NOTHING and column.kind != "number" and column.place:
            types[column.place] = "S1"  # it costs least; but the first column shows comments
        elif column.notation.grouped:
            types[column.place] = str
    read = partial(_frame, content, layout, types)
    # pandas is a fifth faster where it need not skip the spaces before a cell.
    has_spaces = b" " in content
    if As.NOTHING not in ways or not _is_regular(content, layout):
        return read(layout.fields + 1, None, has_spaces)
    used = [n for n, way in enumerate(ways) if not n or way is not As.NOTHING]
    if has_spaces and layout.columns[0].kind == "number":
        # Conversions ignore them. They would hide only a blank row, which has no first number.
        first = (rows := read(layout.fields, used, False))[0]
        if first.dtype.kind in "fiu" and not first.hasnans:
            return rows
    return read(layout.fields, used, has_spaces)


def _frame(
    content: bytes,
    layout: Layout,
    types: dict[int, Any],
    fields: int,
    used: list[int] | None,
    skip_spaces: bool,
) -> Any:
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if layout.separator == SPACES else layout.separator,
            quoting=csv.QUOTE_NONE if layout.separator == ONE_COLUMN else csv.QUOTE_MINIMAL,
            decimal=layout.decimal,
            names=range(fields),
            usecols=used,
            dtype=types,
            index_col=False,
            skipinitialspace=skip_spaces,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            encoding_errors="replace",
        )
    except (ValueError, OverflowError) as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        raise _Unparsed(int(found[2]) if found else 1) from error


def _is_regular(content: bytes, layout: Layout) -> bool:
    """Whether it has as many separators as if each line had a cell for each column."""
    if layout.separator == SPACES or layout.fields != len(layout.columns) or b'"' in content:
        return False
    letters = np.frombuffer(content, np.uint8)
    separators, lines = (np.count_nonzero(letters == ord(own)) for own in (layout.separator, "\n"))
    return bool(separators == lines * (layout.fields - 1) > 0)


def _raw(cells: Any) -> NDArray[np.bytes_] | None:
    """A column that was read as bytes. pandas 2 holds those as objects."""
    is_raw = len(cells) and cells.dtype.kind in "SO" and isinstance(cells.iloc[0], bytes)
    return np.asarray(cells.to_numpy(), bytes) if is_raw else None


def _is_empty(cells: Any) -> NDArray[np.bool_]:
    return cells.isna().to_numpy() if (raw := _raw(cells)) is None else raw == b""


def _is_too_long(piece: Any, layout: Layout) -> NDArray[np.bool_]:
    spare = [~_is_empty(piece[place]) for place in piece if place >= len(layout.columns)]
    return np.asarray(np.any([np.zeros(len(piece), bool), *spare], axis=0))


def _is_filler(piece: Any, layout: Layout) -> NDArray[np.bool_]:
    first = piece[0]
    filler = _is_empty(first)
    if filler.any():
        filler = np.all([_is_empty(piece[place]) for place in piece], axis=0)
    if first.dtype.kind in "fiu":
        return filler
    if (cells := _raw(first)) is not None:
        wordy = ~np.char.isdigit(cells.astype("S1"))
        texts = pd.Series(np.char.decode(cells[wordy], errors="replace"), dtype=str)
    else:
        wordy, texts = np.ones(len(first), bool), first.astype(object).fillna("").astype(str)
    comments = texts.str.match(r"\s*(#(?![A-Z/0]+[!?]?$)|%)").to_numpy(bool)
    if layout.separator == ONE_COLUMN:
        comments = comments | texts.str.fullmatch(r"[\s,;]*").to_numpy(bool)
    if heading := layout.columns[0].heading:
        comments = comments | (texts == heading).to_numpy(bool)
    wordy[wordy] = comments
    return filler | wordy


def _converted(cells: Any, way: As, column: Column) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """The values, and where a cell is neither a number nor missing, if any can be."""
    if way is As.TEXT:
        texts = [*(bare(str(text)) for text in cells.cat.categories), ""]
        return np.array(texts, object)[cells.cat.codes.to_numpy()], None
    if (raw := _raw(cells)) is not None:
        return _seconds(raw)
    if cells.dtype.kind in "fiu":
        values, bad = cells.to_numpy(), None
    else:
        codes, distinct = pd.factorize(cells.fillna("").astype(str))
        texts = [bare(text) for text in distinct]
        values = np.array([column.notation.number(text) for text in texts], float)
        bad = np.isnan(values)
        bad[bad] = [kind_of(texts[row]) != "missing" for row in np.flatnonzero(bad)]
        values, bad = values[codes], bad[codes]
    with np.errstate(over="ignore"):
        return values.astype(float if way is As.TIMES else np.float32), bad


def _seconds(cells: NDArray[np.bytes_]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The time of day, or on a stopwatch. Cells with digits in the same places are read at once."""
    letters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
    digits = letters - np.uint8(ord("0"))
    shapes = np.where(digits < 10, np.uint8(ord("0")), letters).view(cells.dtype).ravel()
    edges = np.flatnonzero(np.r_[True, shapes[1:] != shapes[:-1]])
    distinct, which = np.unique(shapes[edges], return_inverse=True)
    weights = np.array([_weights(shape, letters.shape[1]) for shape in distinct])
    rows = np.repeat(which, np.diff(edges, append=len(cells)))
    seconds = np.zeros(len(cells))
    for place in np.flatnonzero(weights.any(axis=0)):
        seconds += weights[rows, place] * digits[:, place]
    untimed = np.asarray(~weights.any(axis=1))
    kinds = np.array([kind_of(bare(own.decode(errors="replace"))) for own in distinct])
    wrong = untimed & (kinds != "missing")
    return np.where(untimed[rows], np.nan, seconds.round(9)), wrong[rows]


def _weights(shape: bytes, width: int) -> NDArray[np.float64]:
    """The seconds that a unit is worth in each place of a cell such as 00:00:00.000."""
    weights = np.zeros(width)
    if found := CLOCK.search(shape.decode("latin-1")):
        for group, unit in ((1, 3600), (2, 60)):
            start, end = found.span(group)
            weights[start:end] = unit * 10.0 ** np.arange(end - start)[::-1]
        start, end = found.span(3)
        weights[start : start + 2] = 10, 1
        weights[start + 3 : end] = 0.1 ** np.arange(1, end - start - 2)
    return weights
