"""What every reader checks first: that there is a file, and of a size that can be real."""

import math
from pathlib import Path

from physioprior.errors import InputError

MOST_CHANNELS = 1024
MOST_DAYS = 31
MOST_VALUES = 10**9  # that are held in memory from one file
RATES = (1.0, 100_000.0)  # Hz

AGAIN = "Copy, export or download it again."


def check_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError("It is a folder. Name the recordings in it.")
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
            "Correct the rate."
        )
    if sfreq is not None and (days := samples / sfreq / 86400) > MOST_DAYS:
        raise InputError(f"It lasts {days:.3g} days; the limit is {MOST_DAYS}. {remedy}")


def check_values(count: float) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"It would take {count:.3g} values in memory; the limit is {MOST_VALUES:.0e}. If the "
            "file is not damaged, export it in parts."
        )


def agreed_rate(stated: float | None, given: float | None) -> float:
    """The file's own rate, or else the user's."""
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


def check_edf(path: Path) -> None:
    """The header of an EDF or BDF file against the file's length. Libraries read on regardless."""
    with path.open("rb") as file:
        header = file.read(256)
        try:
            records, seconds = int(header[236:244]), float(header[244:252])
            channels = int(header[252:])
            check_size(channels)
            file.seek(256 + 216 * channels)
            samples = [int(file.read(8)) for _ in range(channels)]
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"It has no whole {path.suffix[1:].upper()} header: it is truncated, or of another "
                f"type than its name says. {AGAIN}"
            ) from error
    if seconds > 0:
        check_size(channels, records * max(samples), max(samples) / seconds)
    needed = 256 * (channels + 1) + records * sum(samples) * (3 if header[0] == 255 else 2)
    if (size := path.stat().st_size) < needed:  # −1 records means that the number is unknown
        raise InputError(f"The file is truncated: it has {size:,} of {needed:,} bytes. {AGAIN}")
