"""Reading a small table of text by its columns' names, as people and spreadsheets save it."""

import io
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from physioprior._utils.errors import InputError, error_context, format_list, reraise_as
from physioprior.io.containers.workbook import WORKBOOKS, workbook_text
from physioprior.io.text.layout import split_cells
from physioprior.io.text.lines import decode
from physioprior.io.text.values import (
    cell_type,
    is_unit,
    name_and_unit,
    parse_numbers,
    strip_cell,
    thousands_mark,
)
from physioprior.signals.arrays import Float64Array

_HEADER_WITHIN = 50  # lines


class TextTable:
    """The named columns of a file. Their case and order, and any others, do not matter.

    A tuple among ``names`` has one column's spellings, and the first is its name here.
    """

    def __init__(self, path: Path, names: Sequence[str | tuple[str, ...]]) -> None:
        with error_context(path), reraise_as("It cannot be opened. Check its access."):
            is_workbook = path.suffix.lower() in WORKBOOKS
            text = workbook_text(path) if is_workbook else decode(path.read_bytes())
        self.path, lines = path, io.StringIO(text, newline=None).readlines()
        start, separator, self._header, self._units = self._find_header(lines, names)
        width, body = len(self._header), io.StringIO("".join(lines[start:]))
        with reraise_as(f"{path} has an open quote, or far too many fields. Save it again as CSV."):
            options = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
            rows = pd.read_csv(
                body, sep=separator, names=range(2 * width + 9), dtype=object, **options
            )
        rows = rows.set_axis(rows.index + start + 1).iloc[1:]  # by line
        rows = rows[[bool("".join(row).strip(" \t`")) for row in rows.to_numpy()]]
        first = rows.iloc[0].tolist() if len(rows) else []
        if any(map(is_unit, first)) and not re.search(r"\d", "".join(first)):
            self._units, rows = first, rows.iloc[1:]
        if rows.empty:
            raise InputError(f"{path} has a header but no rows. Copy or export it again.")
        if len(long := rows.index[rows.iloc[:, width:].map(str.strip).ne("").any(axis=1)]):
            raise InputError(
                f"{path}, line {long[0]}, has more than the header's {width} fields. Mend it."
            )
        self._rows = rows

    def texts(self, name: str) -> list[str]:
        """Empty where the column is absent."""
        if _key(name) not in self._header:
            return [""] * len(self._rows)
        return [strip_cell(cell) for cell in self._rows[self._header.index(_key(name))]]

    def unit(self, name: str) -> str:
        """From the column's heading, or from a row of units."""
        return self._units[self._header.index(_key(name))] if _key(name) in self._header else ""

    def numbers(self, name: str, *, gaps: bool = False) -> Float64Array:
        """The column's finite numbers. ``gaps`` allows NaN."""
        texts = self.texts(name)
        values = parse_numbers(texts, thousands_mark(texts))
        allowed = np.array([gaps and cell_type(text) == "missing" for text in texts], bool)
        if len(bad := np.flatnonzero(~np.isfinite(values) & ~allowed)):
            raise InputError(
                f"{self.path}, line {self._rows.index[bad[0]]}, has {texts[bad[0]][:20]!r} under "
                f"{name}. Put a number there, or delete the line."
            )
        return np.where(allowed, np.nan, values)

    def _find_header(
        self, lines: list[str], names: Sequence[str | tuple[str, ...]]
    ) -> tuple[int, str, list[str], list[str]]:
        """Its line, the separator, and each column's key and unit."""
        spellings = [(name,) if isinstance(name, str) else name for name in names]
        usual = {_key(other): _key(group[0]) for group in spellings for other in group}
        absent = required = [group[0] for group in spellings]
        for (number, line), separator in product(enumerate(lines[:_HEADER_WITHIN]), ",;\t|"):
            cells = split_cells(line, separator)
            keys = [_key(cell) for cell in cells]
            keys = [key if usual.get(key, key) in keys else usual[key] for key in keys]
            if lacking := [name for name in required if _key(name) not in keys]:
                absent = min(absent, lacking, key=len)
            elif twice := [name for name in required if keys.count(_key(name)) > 1]:
                raise InputError(f"{self.path} has {format_list(twice)} twice. Delete one column.")
            elif len(keys) > 1:
                return number, separator, keys, [name_and_unit(cell)[1] for cell in cells]
        raise InputError(
            f"{self.path} lacks the columns {format_list(absent, 6)}. Check that it is the right "
            "file, and that its header names them."
        )


def _key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", name_and_unit(heading)[0].casefold())
