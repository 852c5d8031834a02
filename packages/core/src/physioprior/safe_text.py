"""Names from files stay text, in a terminal and in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# Control characters, those that reorder a line, and the bytes of a name that is not Unicode
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# A spreadsheet may take ; for the separator, and then starts a cell after it.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+@-])")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def _cell(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA.sub(r"\1'", printable(value))


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    """A text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    header = list(rows[0])
    return csv_lines([header, *([row[name] for name in header] for row in rows)])
