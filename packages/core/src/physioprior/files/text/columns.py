"""Reading the columns of a long text file, through pandas and a piece at a time."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from physioprior.errors import InputError
from physioprior.files.limits import check_values
from physioprior.files.text.layout import ONE_COLUMN, SPACES, Column, Layout
from physioprior.files.text.values import CLOCK, bare, kind_of

_CELLS = 2_000_000  # in one piece


def read_columns(
    path: Path, layout: Layout, numbers: Sequence[Column], texts: Sequence[Column]
) -> tuple[list[NDArray[np.float64]], list[NDArray[Any]]]:
    """A clock is read as seconds, and a missing value as NaN.

    Blank rows, comments and repeated headers are passed over, and so is text after the last sample.
    """
    parts: list[list[NDArray[Any]]] = [[] for _ in (*numbers, *texts)]
    pending, count = None, 0
    for piece in _pieces(path, layout, texts):
        piece = piece[~_is_filler(piece, layout)]
        converted = [_numbers(piece[column.place], column, layout) for column in numbers]
        bad = np.any([own for _, own in converted], axis=0) | _is_too_long(piece, layout)
        lines = piece.index.to_numpy() + layout.start + 1
        if pending is None and bad.any():
            pending = int(lines[bad][0])
        if pending is not None and (lines[~bad] > pending).any():
            raise _bad_line(pending)
        own = [values for values, _ in converted]
        own += [piece[column.place].fillna("").to_numpy(object) for column in texts]
        for column, values in zip(parts, own, strict=True):
            column.append(values[~bad])
        count += len(piece) * len(numbers)
        check_values(count)
    joined = [np.concatenate(parts.pop(0)) for _ in range(len(parts))]
    if not len(joined[0]):
        raise _bad_line(pending or layout.start + 1)
    return joined[: len(numbers)], joined[len(numbers) :]


def _bad_line(line: int | str) -> InputError:
    return InputError(
        f"Line {line} has text where a number belongs, or more fields than the others. Mend or "
        "delete that line."
    )


def _pieces(path: Path, layout: Layout, texts: Sequence[Column]) -> Iterator[Any]:
    """The rows, with one more column, which catches surplus fields."""
    width = layout.fields + 1
    as_text = layout.columns if layout.notation.grouped else texts
    with path.open(encoding=layout.encoding, errors="replace") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(layout.start):
            file.readline()
        try:
            yield from pd.read_csv(
                file,
                sep=r"\s+" if layout.separator == SPACES else layout.separator,
                quoting=csv.QUOTE_NONE if layout.separator == ONE_COLUMN else csv.QUOTE_MINIMAL,
                decimal=layout.notation.decimal,
                names=range(width),
                dtype={column.place: str for column in as_text},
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


def _is_too_long(piece: Any, layout: Layout) -> NDArray[np.bool_]:
    return piece.iloc[:, len(layout.columns) :].notna().any(axis=1).to_numpy()


def _is_filler(piece: Any, layout: Layout) -> NDArray[np.bool_]:
    filler = piece.isna().all(axis=1).to_numpy()
    if pd.api.types.is_numeric_dtype(piece[0]):
        return filler
    first, heading = piece[0].fillna("").astype(str), layout.columns[0].heading
    comments = first.str.match(r"\s*(#(?![A-Z/0]+[!?]?$)|%)").to_numpy(bool)
    if layout.separator == ONE_COLUMN:
        comments = comments | first.str.fullmatch(r"[\s,;]*").to_numpy(bool)
    return filler | comments | (first == heading).to_numpy(bool) & bool(heading)


def _numbers(cells: Any, column: Column, layout: Layout) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The values, and where a cell is neither a number nor missing."""
    if column.kind == "number" and cells.dtype.kind in "fiu":
        return cells.to_numpy(float), np.zeros(len(cells), bool)
    codes, distinct = pd.factorize(cells.fillna("").astype(str))
    texts = [bare(text) for text in distinct]
    convert = _seconds if column.kind == "clock" else layout.notation.number
    values = np.array([convert(text) for text in texts], float)
    bad = np.isnan(values)
    bad[bad] = [kind_of(texts[row]) != "missing" for row in np.flatnonzero(bad)]
    return values[codes], bad[codes]


def _seconds(text: str) -> float:
    """The time of day, or on a stopwatch."""
    found = CLOCK.search(text[:50])
    if found is None:
        return np.nan
    return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", "."))
