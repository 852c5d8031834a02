"""Guards that all readers share: size limits, checks of headers, and errors from libraries."""

import io
import logging
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from physioprior._utils.errors import InputError, import_extra
from physioprior.signals.arrays import Float64Array

MAX_CHANNELS = 1024
MAX_DAYS = 31
MAX_VALUES = 10**9  # held in memory from one file
MIN_SFREQ, MAX_SFREQ = 0.01, 100_000.0  # Hz
MIN_WAVEFORM_SFREQ = 25.0  # Hz; a file with a lower rate is a log of derived values
LONG = 2**23  # samples; a channel of this length stays in its file, and is read in blocks
_DAY = 86400  # seconds

COPY_AGAIN = "Copy, export or download it again."


def check_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError("It is a folder without BIDS recordings. Name the files in it.")
        if not path.is_file():
            raise InputError("There is no such file. Check the path.")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"The file is empty. {COPY_AGAIN}")
    except OSError as error:
        raise InputError(f"It cannot be opened ({error.strerror}). Check its access.") from error


def check_size(channels: int = 1, samples: float = 1, sfreq: float | None = None) -> None:
    """Refuse implausible sizes from a header, before any memory is allocated for them."""
    remedy = "If the file is not damaged, export a part of it."
    if not 0 < channels <= MAX_CHANNELS:
        raise InputError(f"It has {channels:,} channels; the limit is {MAX_CHANNELS:,}. {remedy}")
    if sfreq is not None and not MIN_SFREQ <= sfreq <= MAX_SFREQ:
        raise InputError(
            f"Its rate would be {sfreq:.4g} Hz; the limits are {MIN_SFREQ:g} and {MAX_SFREQ:,.0f}. "
            "If its times mislead, give --sfreq. If the device logged a summary, export its signal."
        )
    if samples < 1:
        raise InputError(f"It holds no samples. {COPY_AGAIN}")
    if sfreq is not None and (days := samples / sfreq / _DAY) > MAX_DAYS:
        raise InputError(f"It lasts {days:.3g} days; the limit is {MAX_DAYS}. {remedy}")


def check_value_count(count: float) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"It would take {count:.3g} values in memory; the limit is {MAX_VALUES:.0e}. If the "
            "file is not damaged, export it in parts."
        )


def check_gaps(onsets: Float64Array, seconds: Float64Array, recorded: float) -> None:
    """Refuse a gap that is longer than a day and than the signal: its NaNs would take memory.

    ``onsets`` is the recorded time before each gap, ``seconds`` each gap's duration, and
    ``recorded`` the total recorded time. All are in seconds.
    """
    if len(seconds) and seconds.max() > max(_DAY, recorded):
        raise InputError(
            f"Its clock jumps by {seconds.max() / _DAY:.3g} days after "
            f"{onsets[seconds.argmax()]:.4g} s; the limit is 1. Split the file there, or correct "
            "its times."
        )
    check_size(samples=recorded + seconds.sum() + 1, sfreq=1)


def resolve_sfreq(stated: float | None, given: float | None) -> float:
    """Return the rate that the file states, or else the one that the user gave.

    The two must agree within 1%: in a batch, the user's rate may be meant for another file.
    """
    sfreq = given if stated is None else stated
    if sfreq is None:
        raise InputError("It states no sampling rate. Give it with --sfreq HZ.")
    check_size(sfreq=sfreq)
    if given is not None and not math.isclose(sfreq, given, rel_tol=0.01):
        raise InputError(
            f"Its own rate is {sfreq:.6g} Hz, but --sfreq says {given:g}. Leave that option out, "
            "or correct the file."
        )
    return sfreq


def check_complete(size: int, needed: float) -> None:
    """Refuse a file with fewer bytes than its header announces. Libraries do not check this."""
    if size < needed:
        raise InputError(
            f"The file is truncated: it has {size:,} of {needed:,.0f} bytes. {COPY_AGAIN}"
        )


def damaged_file_error(kind: str, cause: str = "") -> InputError:
    return InputError(
        f"It cannot be read as {kind}{f' ({cause})' * bool(cause)}: it is damaged or truncated, or "
        f"of another type than its name says. {COPY_AGAIN}"
    )


@contextmanager
def reader_errors(kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Turn any exception of a library's reader into an ``InputError``, and yield its warnings.

    The library's messages may quote patient data, so none of them is shown.
    """
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        try:
            yield caught
        except InputError:
            raise
        except Exception as error:
            raise damaged_file_error(kind, type(error).__name__) from error


@contextmanager
def logged_errors(library: str) -> Iterator[list[logging.LogRecord]]:
    """Silence a library's logger, and yield the list of the errors that it logs."""
    logger, handler = logging.getLogger(library), BufferingHandler(sys.maxsize)
    handler.setLevel(logging.ERROR)
    previous = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        yield handler.buffer
    finally:
        logger.handlers, logger.propagate = previous


def parse_xml(content: bytes | str) -> Any:
    """Return the root element. No entity is expanded, and nothing is fetched."""
    element_tree = import_extra("defusedxml.ElementTree", "formats")
    try:
        return element_tree.fromstring(content)
    except import_extra("defusedxml", "formats").DefusedXmlException as error:
        raise InputError(
            "Its XML declares entities, which no recording needs and which are not expanded. "
            "Export it again."
        ) from error
