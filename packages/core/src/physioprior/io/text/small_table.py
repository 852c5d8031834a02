"""Reading a small table, such as a list of events, by the names of its columns."""

import io
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from physioprior._utils.errors import InputError, error_context, format_list, reraise_as
from physioprior.io.containers.workbook import WORKBOOK_SUFFIXES, workbook_text
from physioprior.io.text.encoding import decode
from physioprior.io.text.layout import split_cells
from physioprior.io.text.values import cell_type, is_unit, name_and_unit, parse_numbers, strip_cell
from physioprior.signals.arrays import Float64Array

_MAX_HEADER_LINE = 50


class TextTable:
    """The columns of a text file or workbook, by name. Their case and order do not matter.

    `names` are the required columns. A tuple among them lists the spellings of one column, which
    is then accessed by the first.
    """

    def __init__(self, path: Path, names: Sequence[str | tuple[str, ...]]) -> None:
        self.path = path
        with error_context(path), reraise_as("It cannot be opened. Check its access."):
            is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
            text = workbook_text(path) if is_workbook else decode(path.read_bytes())
        lines = io.StringIO(text, newline=None).readlines()
        start, separator, self._keys, self._units = self._find_header(lines, names)
        body, width = io.StringIO("".join(lines[start:])), len(self._keys)
        options = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        fields = range(2 * width + 9)  # with room for surplus ones, whose line is reported below
        with reraise_as(f"{path} has an open quote, or far too many fields. Save it again as CSV."):
            rows = pd.read_csv(body, sep=separator, names=fields, dtype=object, **options)
        rows = rows.set_axis(rows.index + start + 1).iloc[1:]  # indexed by line number
        rows = rows[[bool("".join(row).strip(" \t`")) for row in rows.to_numpy()]]
        first = rows.iloc[0].tolist() if len(rows) else []
        if any(map(is_unit, first)) and not re.search(r"\d", "".join(first)):
            self._units, rows = first, rows.iloc[1:]
        if rows.empty:
            raise InputError(f"{path} has a header but no rows. Copy or export it again.")
        is_too_long = rows.iloc[:, width:].map(str.strip).ne("").any(axis=1)
        if is_too_long.any():
            raise InputError(
                f"{path}, line {is_too_long.idxmax()}, has more than the header's {width} fields. "
                "Mend it."
            )
        self._rows = rows

    def texts(self, name: str) -> list[str]:
        """The column's cells. They are all empty if there is no such column."""
        if _key(name) not in self._keys:
            return [""] * len(self._rows)
        return [strip_cell(cell) for cell in self._rows[self._keys.index(_key(name))]]

    def unit(self, name: str) -> str:
        """The column's unit, from its heading or from a row of units."""
        return self._units[self._keys.index(_key(name))] if _key(name) in self._keys else ""

    def numbers(self, name: str, *, allow_missing: bool = False) -> Float64Array:
        """The column's values, which must be finite, unless missing ones are allowed as NaN."""
        texts = self.texts(name)
        values = parse_numbers(texts)
        is_missing = np.zeros(len(texts), bool)
        if allow_missing:
            is_missing[:] = [cell_type(text) == "missing" for text in texts]
        if len(bad := np.flatnonzero(~np.isfinite(values) & ~is_missing)):
            raise InputError(
                f"{self.path}, line {self._rows.index[bad[0]]}, has {texts[bad[0]][:20]!r} under "
                f"{name}. Put a number there, or delete the line."
            )
        return np.where(is_missing, np.nan, values)

    def _find_header(
        self, lines: list[str], names: Sequence[str | tuple[str, ...]]
    ) -> tuple[int, str, list[str], list[str]]:
        """Return the header's index, the separator, and each column's key and unit."""
        spellings = [(name,) if isinstance(name, str) else name for name in names]
        canonical = {_key(spelling): _key(group[0]) for group in spellings for spelling in group}
        fewest_missing = required = [group[0] for group in spellings]
        for (index, line), separator in product(enumerate(lines[:_MAX_HEADER_LINE]), ",;\t|"):
            cells = split_cells(line, separator)
            keys = [_key(cell) for cell in cells]
            # Another spelling counts only if the canonical one is absent.
            keys = [key if canonical.get(key, key) in keys else canonical[key] for key in keys]
            if missing := [name for name in required if _key(name) not in keys]:
                fewest_missing = min(fewest_missing, missing, key=len)
            elif twice := [name for name in required if keys.count(_key(name)) > 1]:
                raise InputError(f"{self.path} has {format_list(twice)} twice. Delete one column.")
            elif len(keys) > 1:
                return index, separator, keys, [name_and_unit(cell)[1] for cell in cells]
        raise InputError(
            f"{self.path} lacks the columns {format_list(fewest_missing, 6)}. Check that it is the "
            "right file, and that its header names them."
        )


def _key(heading: str) -> str:
    """Normalise a heading: `"Trial type (s)"` gives `"trial_type"`."""
    return re.sub(r"[\s_-]+", "_", name_and_unit(heading)[0].casefold())
