"""Console output: results go to standard output, and progress and notes to standard error.

A closed pipe or a full disk on either must not stop a command from writing its output files.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rich.console import Console

from physioprior._utils.errors import collect_warnings
from physioprior._utils.escaping import printable

stdout_error: OSError | None = None  # the first failure of standard output in this command


class _ErrorConsole(Console):
    def on_broken_pipe(self) -> None:
        _discard(sys.stderr)  # rich would end the process


STDERR = _ErrorConsole(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def log(text: str) -> None:
    """Print a line of progress, a note or an error to standard error."""
    try:
        STDERR.print(printable(text))
    except OSError:
        _discard(sys.stderr)


def log_notes(notes: Iterable[str]) -> None:
    for note in notes:
        log(f"Note: {note}")


@contextmanager
def log_warnings(ignore: type[Warning] | None = None) -> Iterator[None]:
    """Print a block's distinct warnings as notes, once it has succeeded."""
    with collect_warnings(ignore) as notes:
        yield
    log_notes(notes)


def show(text: str) -> None:
    """Print a line of results to standard output."""
    show_block(printable(text) + "\n")


def show_block(text: str, encoding: str | None = None) -> None:
    """Write text that is already escaped, by default in the terminal's encoding."""
    global stdout_error
    try:
        if encoding is None:
            encoding = sys.stdout.encoding or "utf-8"
            sys.stdout.write(text.encode(encoding, "replace").decode(encoding))
        else:
            sys.stdout.buffer.write(text.encode(encoding))
        sys.stdout.flush()
    except OSError as error:
        stdout_error = stdout_error or error
        _discard(sys.stdout)


def show_csv(text: str) -> None:
    show_block(text, "utf-8")


def _discard(stream: TextIO) -> None:
    """Redirect a failed stream to the null device, so that flushing it at exit cannot fail."""
    with suppress(OSError), open(os.devnull, "wb") as null:  # noqa: PTH123
        os.dup2(null.fileno(), stream.fileno())


def format_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
