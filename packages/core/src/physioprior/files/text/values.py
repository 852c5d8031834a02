"""What one cell of text holds, and how people write numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
_MISSING |= {"infinity", "-infinity", "!"}  # an Arduino prints the last while its leads are off
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'\xa0\u202f ]*|[.,]\d+)([eE][-+−]?\d+)?")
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


def bare(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().strip("'\"\ufeff").strip()


@lru_cache(maxsize=2**14)  # each probe is asked about several times
def kind_of(cell: str) -> str:
    """``"missing"``, ``"number"``, ``"clock"`` or ``"text"``."""
    if cell.lower() in _MISSING:
        return "missing"
    if _NUMBER.fullmatch(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell):  # not a date
        return "number"
    return "clock" if len(cell) < 50 and CLOCK.search(cell) else "text"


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


@dataclass(frozen=True)
class Notation:
    decimal: str
    grouped: bool  # whether the other of point and comma marks thousands

    def number(self, cell: str) -> float:
        """NaN for a cell that is not a number."""
        text = re.sub(r"['\xa0\u202f]| (?=\d{3})", "", cell).replace("−", "-")
        if self.grouped:
            text = text.replace("." if self.decimal == "," else ",", "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return math.nan


def notation_of(cells: Sequence[str]) -> Notation:
    """A mark is one of thousands if it always looks so, and if it cannot be the decimal one."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
    for mark, other in (",.", ".,"):
        wholes = [cell.partition(other)[0] for cell in marked[mark]]
        if wholes and all(_GROUPED[mark].fullmatch(whole) for whole in wholes):
            hundreds = sum(bool(re.fullmatch(r"[-+−]?\d{3}", cell)) for cell in cells)
            if marked[other] or hundreds > 2:
                return Notation(other, grouped=True)
    return Notation("," if len(marked[","]) > len(marked["."]) else ".", grouped=False)
