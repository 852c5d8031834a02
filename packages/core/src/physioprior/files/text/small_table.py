"""Reading a small table of text by its columns' names, as people and spreadsheets save it."""

import copy
import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, listing
from physioprior.files.text.lines import decode
from physioprior.files.text.values import bare, kind_of

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # lines


class TextTable:
    """The named columns of a file. Their case and order, and any others, do not matter.

    A tuple among ``names`` has one column's spellings, and the first is its name here.
    """

    def __init__(
        self, path: Path, names: Sequence[str | tuple[str, ...]], optional: Sequence[str] = ()
    ) -> None:
        self.path = path
        spellings = [(name,) if isinstance(name, str) else name for name in names]
        try:
            lines = io.StringIO(decode(path.read_bytes()), newline=None).readlines()
            start, separator, header = self._find_header(lines, spellings)
            reader = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True)
            rows = [(start + 1 + reader.line_num, row) for row in reader if _is_row(row)]
        except (OSError, csv.Error) as error:
            raise InputError(f"{path} cannot be read ({error}). Save it again as CSV.") from error
        if not rows:
            raise InputError(f"{path} has a header but no rows. Copy or export it again.")
        self._places = {own[0]: header.index(_plain(own[0])) for own in spellings}
        needed = max(self._places.values())
        self._places |= {n: header.index(_plain(n)) for n in optional if _plain(n) in header}
        for line, row in rows:
            if len(row) <= needed or "".join(row[len(header) :]).strip():
                raise InputError(
                    f"{path}, line {line}, has {len(row)} fields, and the header {len(header)}. "
                    "Mend that line, or copy the file again if it was cut short."
                )
        self._lines, self._rows = zip(*rows, strict=True)

    def texts(self, name: str) -> list[str]:
        """Empty where an optional column is absent."""
        place = self._places.get(name, np.inf)
        return [bare(row[int(place)]) if place < len(row) else "" for row in self._rows]

    def without_first_row(self) -> Self:
        rest = copy.copy(self)
        rest._lines, rest._rows = self._lines[1:], self._rows[1:]
        return rest

    def numbers(self, name: str, *, gaps: bool = False) -> NDArray[np.float64]:
        """The column's finite numbers, with a decimal point or comma. ``gaps`` allows NaN."""
        texts = self.texts(name)
        values = np.array([_number(text) for text in texts])
        allowed = np.array([gaps and kind_of(text) == "missing" for text in texts], bool)
        values[allowed] = np.nan
        if len(bad := np.flatnonzero(~np.isfinite(values) & ~allowed)):
            raise InputError(
                f"{self.path}, line {self._lines[bad[0]]}, has {texts[bad[0]][:20]!r} under "
                f"{name}. Put a number there, or delete the line."
            )
        return values

    def _find_header(
        self, lines: list[str], spellings: Sequence[tuple[str, ...]]
    ) -> tuple[int, str, list[str]]:
        absent = names = [own[0] for own in spellings]
        usual = {_plain(other): _plain(own[0]) for own in spellings for other in own}
        for number, line in enumerate(lines[:_HEADER_WITHIN]):
            for separator in _SEPARATORS:
                fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                header = [_plain(field) for field in fields]
                header = [own if usual.get(own, own) in header else usual[own] for own in header]
                lacking = [name for name in names if _plain(name) not in header]
                if lacking:
                    absent = min(absent, lacking, key=len)
                elif twice := [name for name in names if header.count(_plain(name)) > 1]:
                    raise InputError(f"{self.path} has {listing(twice)} twice. Delete one column.")
                else:
                    return number, separator, header
        raise InputError(
            f"{self.path} lacks the columns {listing(absent, 6)}. Check that it is the right "
            "file, and that its header names them."
        )


def _is_row(cells: list[str]) -> bool:
    """Blank lines are none, and nor is the fence around a table that was pasted from a chat."""
    return bool("".join(cells).strip(" \t`"))


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", bare(name).casefold())


def _number(text: str) -> float:
    try:
        return float(bare(text).replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan
