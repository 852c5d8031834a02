"""Reading a table of text as people and spreadsheets save it."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, listing

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # lines


def encoding_of(content: bytes) -> str:
    """``content`` may be just the start of a file."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:  # UTF-16 without its mark
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content), errors="replace")


class TextTable:
    """The named columns of a file. Their case and order, and any others, do not matter."""

    def __init__(self, path: Path, names: Sequence[str], optional: Sequence[str] = ()) -> None:
        self.path = path
        try:
            lines = io.StringIO(decode(path.read_bytes()), newline=None).readlines()
            start, separator, header = self._find_header(lines, names)
            reader = csv.reader(lines[start + 1 :], delimiter=separator, skipinitialspace=True)
            rows = [(start + 1 + reader.line_num, row) for row in reader if "".join(row).strip()]
        except (OSError, csv.Error) as error:
            raise InputError(f"{path} cannot be read ({error}). Save it again as CSV.") from error
        if not rows:
            raise InputError(f"{path} has a header but no rows. Copy or export it again.")
        self._places = {name: header.index(_plain(name)) for name in names}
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
        return [row[int(place)].strip() if place < len(row) else "" for row in self._rows]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """The column's finite numbers, written with a decimal point or comma."""
        texts = self.texts(name)
        values = np.array([_number(text) for text in texts])
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"{self.path}, line {self._lines[bad[0]]}, has {texts[bad[0]][:20]!r} under "
                f"{name}. Put a number there, or delete the line."
            )
        return values

    def _find_header(self, lines: list[str], names: Sequence[str]) -> tuple[int, str, list[str]]:
        absent = list(names)
        for number, line in enumerate(lines[:_HEADER_WITHIN]):
            for separator in _SEPARATORS:
                fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                header = [_plain(field) for field in fields]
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


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan
