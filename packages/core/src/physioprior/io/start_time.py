"""The time of day at which a recording starts. Its date can identify a patient, and is dropped."""

import datetime
import re

_TIME = re.compile(r"([01]?\d|2[0-3])[:.]([0-5]?\d)[:.]([0-5]?\d)(?:\.(\d+))?", re.ASCII)
_DATED = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d")
_FIRST_YEAR = 1971  # a program that turns elapsed time into dates starts in 1900 or 1970


def header_time(text: str) -> datetime.time | None:
    """From hours, minutes and seconds. Midnight stands for an unknown or an anonymised time."""
    if not (found := _TIME.fullmatch(text.strip())):
        return None
    hour, minute, second = map(int, found.groups()[:3])
    time = datetime.time(hour, minute, second, int((found[4] or "")[:6].ljust(6, "0")))
    return None if time == datetime.time() else time


def timestamp_time(text: str, seconds: float) -> datetime.time | None:
    """From an ISO timestamp, if that was read as ``seconds`` since 1970.

    Without a date, it may be elapsed time. In UTC, it says nothing of the local time.
    """
    try:
        stamp = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    if not _DATED.match(text) or stamp.year < _FIRST_YEAR:
        return None
    as_read = stamp.replace(tzinfo=stamp.tzinfo or datetime.UTC).timestamp()
    if stamp.utcoffset() == datetime.timedelta() or not abs(as_read - seconds) < 1e-3:
        return None
    return None if stamp.time() == datetime.time() else stamp.time()
