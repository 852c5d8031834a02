"""The time of day at which a recording starts. Its date can identify a patient, and is dropped."""

import datetime
import re

_TIME = re.compile(r"([01]?\d|2[0-3])[:.]([0-5]?\d)[:.]([0-5]?\d)(?:\.(\d+))?", re.ASCII)
_DATED = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d")
_MIN_YEAR = 1971  # a program that turns elapsed time into dates starts in 1900 or 1970


def parse_header_time(text: str) -> datetime.time | None:
    """Parse hours, minutes and seconds. Midnight stands for an unknown or an anonymised time."""
    if not (match := _TIME.fullmatch(text.strip())):
        return None
    hour, minute, second = map(int, match.groups()[:3])
    microsecond = int((match[4] or "")[:6].ljust(6, "0"))
    time = datetime.time(hour, minute, second, microsecond)
    return None if time == datetime.time() else time


def parse_timestamp_time(text: str, seconds: float) -> datetime.time | None:
    """Parse the local time from an ISO timestamp, if that agrees with ``seconds`` since 1970.

    A stamp without a date may be elapsed time, and one in UTC says nothing of the local time.
    """
    try:
        stamp = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    if not _DATED.match(text) or stamp.year < _MIN_YEAR:
        return None
    unix_time = stamp.replace(tzinfo=stamp.tzinfo or datetime.UTC).timestamp()
    if stamp.utcoffset() == datetime.timedelta() or not abs(unix_time - seconds) < 1e-3:
        return None
    return None if stamp.time() == datetime.time() else stamp.time()
