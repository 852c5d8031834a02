"""The sampling rate, as the lines above a table state it."""

import re
from collections.abc import Sequence

from physioprior._utils.errors import InputError, format_list

_VALUE = r"(?<![\d.])(\d{1,6}(?:[.,]\d+)?)"
_RATE = rf"(?:sampl\w*[\s_]*(?:rate|freq\w*)|\bfs|\bsfreq|\bsrate)(?:\W|hz)*{_VALUE}(?:\s*(k)hz)?"
_INTERVALS = (
    rf"{_VALUE}\s*(m)?s(?:ec)?\s*/\s*sample",
    rf"sampl\w*[\s_]*(?:interval|period)\W*{_VALUE}[\s\",;]*(m)?s",
)
# From the surer to the less sure. Apple's keys and units follow the phone's language.
_MENTIONS = (
    rf"{_VALUE}[\s\",;]*(?:hz|hert?z|hercios|гц|герц|赫|ヘルツ|헤르츠)",
    r"^\D+,\"?((?:49|5[012])\d(?:[.,]\d+)?)\s+[^\W\d]+\"?$",
)
_NOT_THE_RATE = re.compile(
    r"filt|notch|pass|mains|line|band|cut|\b[lh]pf?\b|(\d|dc|hz)\s*(-|–|to)\s*[\d.]+\s*hz", re.I
)


def stated_rate(preamble: Sequence[str]) -> float | None:
    """From a line that says that it gives the rate."""
    lines = [line[:500] for line in preamble]
    rates = {value * (1000 if kilo else 1) for value, kilo in _found(_RATE, lines)}
    intervals = (match for pattern in _INTERVALS for match in _found(pattern, lines))
    return _only(rates or {(1000 if milli else 1) / value for value, milli in intervals if value})


def mentioned_rate(preamble: Sequence[str]) -> float | None:
    """From a frequency that is no filter's. It counts only where nothing else gives a rate."""
    lines = [line[:500] for line in preamble if not _NOT_THE_RATE.search(line[:500])]
    rates = ({value for value, _ in _found(pattern, lines)} for pattern in _MENTIONS)
    return _only(next(filter(None, rates), set()))


def _found(pattern: str, lines: Sequence[str]) -> list[tuple[float, bool]]:
    """Each number, and whether its unit has a prefix."""
    matches = filter(None, (re.search(pattern, line, re.IGNORECASE) for line in lines))
    return [(float(match[1].replace(",", ".")), match.lastindex == 2) for match in matches]


def _only(rates: set[float]) -> float | None:
    if len(rates) > 1:
        raise InputError(
            f"Its header gives several rates: {format_list(sorted(rates), 4)} Hz. Delete the lines "
            "that are not the sampling rate."
        )
    return rates.pop() if rates else None
