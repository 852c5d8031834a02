"""What every reader checks: that there is a file, whole and of a size that can be real."""

import io
import logging
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from logging.handlers import BufferingHandler
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float64Array

MOST_CHANNELS = 1024
MOST_DAYS = 31
MOST_VALUES = 10**9  # that are held in memory from one file
LONG = 2**23  # samples, from which a channel is best read in blocks
RATES = (0.01, 100_000.0)  # Hz
SLOWEST_WAVEFORM = 25.0  # Hz; a slower file is a log of something else

AGAIN = "Copy, export or download it again."


def check_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError("It is a folder without BIDS recordings. Name the files in it.")
        if not path.is_file():
            raise InputError("There is no such file. Check the path.")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"The file is empty. {AGAIN}")
    except OSError as error:
        raise InputError(f"It cannot be opened ({error.strerror}). Check its access.") from error


def check_size(channels: int = 1, samples: float = 1, sfreq: float | None = None) -> None:
    """For what a header claims."""
    remedy = "If the file is not damaged, export a part of it."
    if not 0 < channels <= MOST_CHANNELS:
        raise InputError(f"It has {channels:,} channels; the limit is {MOST_CHANNELS:,}. {remedy}")
    if sfreq is not None and not RATES[0] <= sfreq <= RATES[1]:
        raise InputError(
            f"Its rate would be {sfreq:.4g} Hz; the limits are {RATES[0]:g} and {RATES[1]:,.0f}. "
            "If its times mislead, give --sfreq. If the device logged a summary, export its signal."
        )
    if samples < 1:
        raise InputError(f"It holds no samples. {AGAIN}")
    if sfreq is not None and (days := samples / sfreq / 86400) > MOST_DAYS:
        raise InputError(f"It lasts {days:.3g} days; the limit is {MOST_DAYS}. {remedy}")


def check_values(count: float) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"It would take {count:.3g} values in memory; the limit is {MOST_VALUES:.0e}. If the "
            "file is not damaged, export it in parts."
        )


def check_gaps(onsets: Float64Array, seconds: Float64Array, recorded: float) -> None:
    """A gap takes as much memory as signal. ``onsets`` count the recorded seconds before each."""
    if len(seconds) and seconds.max() > max(86400, recorded):
        raise InputError(
            f"Its clock jumps by {seconds.max() / 86400:.3g} days after "
            f"{onsets[seconds.argmax()]:.4g} s; the limit is 1. Split the file there, or correct "
            "its times."
        )
    check_size(samples=recorded + seconds.sum() + 1, sfreq=1)


def resolve_sfreq(stated: float | None, given: float | None) -> float:
    """The rate that a header states, or else the user's. In a batch, that may be another file's."""
    rate = given if stated is None else stated
    if rate is None:
        raise InputError("It states no sampling rate. Give it with --sfreq HZ.")
    check_size(sfreq=rate)
    if given is not None and not math.isclose(rate, given, rel_tol=0.01):
        raise InputError(
            f"Its own rate is {rate:.6g} Hz, but --sfreq says {given:g}. Leave that option out, or "
            "correct the file."
        )
    return rate


def check_whole(size: int, needed: float) -> None:
    """The file's length against what its header claims. Libraries read on regardless."""
    if size < needed:
        raise InputError(f"The file is truncated: it has {size:,} of {needed:,.0f} bytes. {AGAIN}")


def damaged_file_error(kind: str, cause: str = "") -> InputError:
    return InputError(
        f"It cannot be read as {kind}{f' ({cause})' * bool(cause)}: it is damaged or truncated, or "
        f"of another type than its name says. {AGAIN}"
    )


@contextmanager
def reader_errors(kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """For a reader that may raise any type. Its words may quote the patient, so none get out."""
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
    """Keep a library's log from the terminal, and collect the errors in it."""
    logger, handler = logging.getLogger(library), BufferingHandler(sys.maxsize)
    handler.setLevel(logging.ERROR)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        yield handler.buffer
    finally:
        logger.handlers, logger.propagate = before
