"""Finding the sampling rate in the lines above a table."""

import re
from collections.abc import Sequence

from physioprior._utils.errors import InputError, format_list

# In each pattern, group 1 is the number, and group 2 is the prefix of its unit, if any.
_VALUE = r"(?<![\d.])(\d{1,6}(?:[.,]\d+)?)"
_RATE = rf"(?:sampl\w*[\s_]*(?:rate|freq\w*)|\bfs|\bsfreq|\bsrate)(?:\W|hz)*{_VALUE}(?:\s*(k)hz)?"
_INTERVALS = (
    rf"{_VALUE}\s*(m)?s(?:ec)?\s*/\s*sample",
    rf"sampl\w*[\s_]*(?:interval|period)\W*{_VALUE}[\s\",;]*(m)?s",
)
# Apple's keys and units are in the phone's language. In one that is not listed, its rate is the
# setting with a value near 512 and a unit.
_FREQUENCY = rf"{_VALUE}[\s\",;]*(?:hz|hert?z|hercios|гц|герц|赫|ヘルツ|헤르츠)"
_APPLE_RATE = r"^\D+,\"?((?:49|5[012])\d(?:[.,]\d+)?)\s+[^\W\d]+\"?$"
_FILTER_SETTING = re.compile(
    r"filt|notch|pass|mains|line|band|cut|\b[lh]pf?\b|(\d|dc|hz)\s*(-|–|to)\s*[\d.]+\s*hz", re.I
)
_MAX_LINE = 500  # characters of a line that are searched


def stated_rate(preamble: Sequence[str]) -> float | None:
    """The rate in Hz, from a line that names the sampling rate, or else the sampling interval."""
    rates = {value * (1000 if kilo else 1) for value, kilo in _find_values(_RATE, preamble)}
    intervals = (pair for pattern in _INTERVALS for pair in _find_values(pattern, preamble))
    return _single(rates or {(1000 if milli else 1) / value for value, milli in intervals if value})


def mentioned_rate(preamble: Sequence[str]) -> float | None:
    """Any frequency that is not a filter setting. Use it only if nothing else gives a rate."""
    lines = [line for line in preamble if not _FILTER_SETTING.search(line[:_MAX_LINE])]
    values = _find_values(_FREQUENCY, lines) or _find_values(_APPLE_RATE, lines)
    return _single({value for value, _ in values})


def _find_values(pattern: str, lines: Sequence[str]) -> list[tuple[float, bool]]:
    """The number in each matching line, and whether its unit has a prefix."""
    matches = filter(None, (re.search(pattern, line[:_MAX_LINE], re.I) for line in lines))
    return [(float(match[1].replace(",", ".")), match.lastindex == 2) for match in matches]


def _single(rates: set[float]) -> float | None:
    if len(rates) > 1:
        raise InputError(
            f"Its header gives several rates: {format_list(sorted(rates), 4)} Hz. Delete the lines "
            "that are not the sampling rate."
        )
    return rates.pop() if rates else None
