"""What one cell of text holds, and how people write numbers."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from physioprior.signals.arrays import Float64Array

TIME_OF_DAY = re.compile(r"((?:\d+:)?\d+:\d\d(?:[.,]\d+)?)")

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
_MISSING |= {"infinity", "-infinity", "!"}  # an Arduino prints the last while its leads are off
_NUMBER = re.compile(r"'?[-+−]?(\d[\d.,' ]*|[.,]\d+)([eE][-+−]?\d+)?|\([\d.,]+\)|\d[\d.,]*-")
_TIME_UNITS = {
    r"s(?:ec(?:ond)?s?)?": 1.0,
    r"m(?:illi)?s(?:ec(?:ond)?s?)?": 1e-3,
    r"(?:[uµμ]|micro)s(?:ec(?:ond)?s?)?": 1e-6,
    r"n(?:ano)?s(?:ec(?:ond)?s?)?": 1e-9,
    r"min(?:ute)?s?": 60.0,
}
_UNIT = "|".join([r"[munµμ]? ?v|(?:nano|micro|milli)?volts?", *_TIME_UNITS])
_SUFFIX = re.compile(rf"(.+?)(?:\s*[\[(]([^\])]*)[\])]|[\s_/]({_UNIT}))", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def strip_cell(cell: str) -> str:
    """Without padding, and without quotes that enclose the whole cell."""
    text = unicodedata.normalize("NFKC", cell).strip("\0\ufeff").strip()
    is_quoted = text[:1] in ("'", '"') and text.find(text[0], 1) == len(text) - 1
    return text[1:-1].strip() if is_quoted else text


@lru_cache(maxsize=2**14)  # each probe is asked about several times
def cell_type(cell: str) -> str:
    """``"missing"``, ``"number"``, ``"clock"`` or ``"text"``."""
    if cell.lower() in _MISSING:
        return "missing"
    if _NUMBER.fullmatch(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell):  # not a date
        return "number"
    return "clock" if len(cell) < 50 and TIME_OF_DAY.search(cell) else "text"


def is_unit(cell: str) -> bool:
    return bool(
        re.fullmatch(rf"[\[(]?({_UNIT}|h*:?mm:ss\S*|sample \w+)[\])]?", cell, re.IGNORECASE)
    )


def seconds_per(unit: str) -> float | None:
    word = unit.strip("[]() ")
    return next((s for name, s in _TIME_UNITS.items() if re.fullmatch(name, word, re.I)), None)


def name_and_unit(heading: str) -> tuple[str, str]:
    """``"ecg [uV]"`` → ``("ecg", "uV")``."""
    found = _SUFFIX.fullmatch(heading[:200])
    if found and is_unit(unit := found[2] or found[3] or ""):
        return found[1], unit
    return heading, heading if is_unit(heading) else ""


def thousands_mark(cells: Sequence[str]) -> str:
    """The point or comma that groups digits in one column, or "" if neither does."""
    for mark, other in (",.", ".,"):
        marked = [cell for cell in cells if mark in cell]
        if marked and all(_GROUPED[mark].fullmatch(cell.partition(other)[0]) for cell in marked):
            if any(other in cell or cell.count(mark) > 1 for cell in cells):
                return mark
            # 998 beside 1.004 is a step of 6, unless the column rises only if those are decimals.
            has_hundreds = any(re.fullmatch(r"[-+−]?\d{3}", cell) for cell in cells)
            if has_hundreds and (np.diff(parse_numbers(cells)) < 0).any():
                return mark
    return ""


def parse_numbers(cells: Sequence[str], thousands: str = "") -> Float64Array:
    """With a decimal point or comma. NaN for a cell that is not a number."""
    spelling = str.maketrans(",−", ".-", f"' (){thousands}")
    # Accounting formats write −1 as (1) or 1-.
    signed = (f"-{cell.rstrip('-')}" if cell[-1:] in (")", "-") else cell for cell in cells)
    texts = pd.Series([cell.translate(spelling) for cell in signed], dtype=object)
    return pd.to_numeric(texts, errors="coerce").to_numpy(float, copy=True)
