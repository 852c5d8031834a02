"""Classifying and parsing the cells of a text table: numbers, times of day and units."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from physioprior.signals.arrays import Float64Array

TIME_OF_DAY = re.compile(r"((?:\d+:)?\d+:\d\d(?:[.,]\d+)?)")

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
_MISSING |= {"infinity", "-infinity", "!"}  # an Arduino prints ! while its leads are off
# With any decimal and thousands marks. Accounting formats write −1 as (1) or 1-.
_NUMBER = re.compile(r"'?[-+−]?(\d[\d.,' ]*|[.,]\d+)([eE][-+−]?\d+)?|\([\d.,]+\)|\d[\d.,]*-")
_TIME_UNITS = {  # pattern → seconds
    r"s(?:ec(?:ond)?s?)?": 1.0,
    r"m(?:illi)?s(?:ec(?:ond)?s?)?": 1e-3,
    r"(?:[uµμ]|micro)s(?:ec(?:ond)?s?)?": 1e-6,
    r"n(?:ano)?s(?:ec(?:ond)?s?)?": 1e-9,
    r"min(?:ute)?s?": 60.0,
}
_UNIT = "|".join([r"[munµμ]? ?v|(?:nano|micro|milli)?volts?", *_TIME_UNITS])
_NAME_WITH_UNIT = re.compile(rf"(.+?)(?:\s*[\[(]([^\])]*)[\])]|[\s_/]({_UNIT}))", re.IGNORECASE)
_GROUPED_BY = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def strip_cell(cell: str) -> str:
    """Remove padding, and quotes that enclose the whole cell."""
    text = unicodedata.normalize("NFKC", cell).strip("\0\ufeff").strip()
    is_quoted = text[:1] in ("'", '"') and text.find(text[0], 1) == len(text) - 1
    return text[1:-1].strip() if is_quoted else text


@lru_cache(maxsize=2**14)  # detecting a layout classifies each cell several times
def cell_type(cell: str) -> str:
    """Return `"missing"`, `"number"`, `"clock"` (with a time of day) or `"text"`."""
    if cell.lower() in _MISSING:
        return "missing"
    if _NUMBER.fullmatch(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell):  # not a date
        return "number"
    return "clock" if len(cell) < 50 and TIME_OF_DAY.search(cell) else "text"


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit of voltage or time, with or without brackets."""
    return bool(re.fullmatch(rf"[\[(]?({_UNIT}|h*:?mm:ss\S*|sample \w+)[\])]?", cell, re.I))


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time, or None for any other text."""
    word = unit.strip("[]() ")
    return next((_TIME_UNITS[name] for name in _TIME_UNITS if re.fullmatch(name, word, re.I)), None)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split `"ecg [uV]"` into `("ecg", "uV")`. A heading that is only a unit serves as both."""
    match = _NAME_WITH_UNIT.fullmatch(heading[:200])
    if match and is_unit(unit := match[2] or match[3] or ""):
        return match[1], unit
    return heading, heading if is_unit(heading) else ""


def thousands_mark(cells: Sequence[str]) -> str:
    """The point or comma that groups the digits in a column, or "" if neither does."""
    for mark, decimal in (",.", ".,"):
        integer_parts = [cell.partition(decimal)[0] for cell in cells if mark in cell]
        if not integer_parts or not all(map(_GROUPED_BY[mark].fullmatch, integer_parts)):
            continue
        if any(decimal in cell or cell.count(mark) > 1 for cell in cells):
            return mark
        # Beside 998, 1.004 means 1004, unless the column never falls when read as decimals.
        has_hundreds = any(re.fullmatch(r"[-+−]?\d{3}", cell) for cell in cells)
        if has_hundreds and (np.diff(parse_numbers(cells, thousands="")) < 0).any():
            return mark
    return ""


def parse_numbers(cells: Sequence[str], thousands: str | None = None) -> Float64Array:
    """Parse numbers with a decimal point or comma. A cell that is not a number gives NaN.

    `thousands` is the mark that groups digits, or "" for none. By default it is detected.
    """
    thousands = thousands_mark(cells) if thousands is None else thousands
    to_plain = str.maketrans(",−", ".-", f"' (){thousands}")
    signed = (f"-{cell.rstrip('-')}" if cell.endswith((")", "-")) else cell for cell in cells)
    texts = pd.Series([cell.translate(to_plain) for cell in signed], dtype=object)
    return pd.to_numeric(texts, errors="coerce").to_numpy(float, copy=True)
