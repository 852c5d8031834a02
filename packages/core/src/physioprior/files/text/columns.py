"""Reading the columns of a long text, through pandas and a piece at a time."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.limits import check_values
from physioprior.files.text.layout import ONE_COLUMN, SPACES, Column, Layout
from physioprior.files.text.values import CLOCK, bare, kind_of

_CELLS = 1_000_000  # in one piece
_CLOCK_BYTES = 48


class As(Enum):
    """How a column is read. A missing number is NaN."""

    SIGNAL = auto()  # float32; text in it is an error
    NUMBERS = auto()  # float32; text in it is NaN
    TIMES = auto()  # float64, and a time of day in seconds; text in it is an error
    TEXT = auto()
    NOTHING = auto()


def read_columns(file: TextIO, layout: Layout, ways: Sequence[As]) -> list[NDArray[Any] | None]:
    """An array for each column that is read.

    Blank rows, comments and repeated headers are passed over, and so is text after the last sample.
    """
    parts: dict[int, list[NDArray[Any]]] = {
        place: [] for place, way in enumerate(ways) if way is not As.NOTHING
    }
    pending, rows = None, 0
    for piece in _pieces(file, layout, ways):
        filler, bad = _is_filler(piece, layout), _is_too_long(piece, layout)
        columns = {}
        for place in parts:
            columns[place], wrong = _converted(piece[place], ways[place], layout.columns[place])
            if wrong is not None and ways[place] is not As.NUMBERS:
                bad = bad | wrong
        bad, good = bad & ~filler, ~bad & ~filler
        lines = piece.index.to_numpy() + layout.start + 1
        if pending is None and bad.any():
            pending = int(lines[bad][0])
        if pending is not None and (lines[good] > pending).any():
            raise _bad_line(pending)
        for place, values in columns.items():
            parts[place].append(values if good.all() else values[good])
        rows += int(good.sum())
        check_values(rows * len(parts))
    if not rows:
        raise _bad_line(pending or layout.start + 1)
    return [np.concatenate(parts.pop(n)) if n in parts else None for n in range(len(ways))]


def _bad_line(line: int | str) -> InputError:
    return InputError(
        f"Line {line} has text where a number belongs, or more fields than the others. Mend or "
        "delete that line."
    )


def _pieces(file: TextIO, layout: Layout, ways: Sequence[As]) -> Iterator[Any]:
    """The rows, with one more column, which catches surplus fields."""
    width, types = layout.fields + 1, dict[int, Any]()
    for column, way in zip(layout.columns, ways, strict=True):
        if way is As.TEXT:
            types[column.place] = "category"
        elif column.kind == "clock" and way is As.TIMES:
            types[column.place] = f"S{_CLOCK_BYTES}"
        elif way is As.NOTHING and column.place:  # the first shows comments
            types[column.place] = "S1"  # which costs least
        elif column.notation.grouped:
            types[column.place] = str
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(layout.start):
            file.readline()
        try:
            yield from pd.read_csv(
                file,
                sep=r"\s+" if layout.separator == SPACES else layout.separator,
                quoting=csv.QUOTE_NONE if layout.separator == ONE_COLUMN else csv.QUOTE_MINIMAL,
                decimal=layout.decimal,
                names=range(width),
                dtype=types,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                chunksize=max(_CELLS // max(width, 8), 1),
            )
        except (ValueError, OverflowError) as error:
            found = re.search(r"(line|row) (\d+)", str(error))
            raise _bad_line(layout.start + int(found[2]) if found else "?") from error


def _is_empty(cells: Any) -> NDArray[np.bool_]:
    return cells.to_numpy() == b"" if cells.dtype.kind == "S" else cells.isna().to_numpy()


def _is_too_long(piece: Any, layout: Layout) -> NDArray[np.bool_]:
    return piece.iloc[:, len(layout.columns) :].notna().any(axis=1).to_numpy()


def _is_filler(piece: Any, layout: Layout) -> NDArray[np.bool_]:
    first = piece[0]
    filler = _is_empty(first)
    if filler.any():
        filler = np.all([_is_empty(piece[place]) for place in piece], axis=0)
    if first.dtype.kind in "fiu":
        return filler
    if first.dtype.kind == "S":
        cells = first.to_numpy()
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
    if cells.dtype.kind == "S":
        return _seconds(cells.to_numpy())
    if cells.dtype.kind in "fiu":
        values, bad = cells.to_numpy(float), None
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
