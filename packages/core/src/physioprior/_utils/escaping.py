"""Escaping text from files, so that neither a terminal nor a spreadsheet executes it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

# Control characters, those that reorder a line, and the bytes of a name that is not Unicode
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# A spreadsheet may take ; for the separator, and then starts a cell after it.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+@-])")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def printable(text: str) -> str:
    """Replace control characters with their escape sequences."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


@lru_cache  # a long table repeats a few names
def _escape_formula(text: str) -> str:
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", printable(text))


def _escape_cell(value: Any) -> Any:
    return _escape_formula(value) if isinstance(value, str) else value


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    """Format rows as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_escape_cell, row) for row in rows)
    return text.getvalue()


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Format records as CSV, with the keys of the first as the header."""
    header = list(rows[0])
    return csv_lines([header, *([row[name] for name in header] for row in rows)])
