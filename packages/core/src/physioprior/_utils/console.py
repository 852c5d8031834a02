"""Results go to standard output, and progress and notes to standard error.

A closed pipe or a full device on either must not stop a command from finishing its named files.
"""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from rich.console import Console

from physioprior._utils.escaping import printable

stdout_error: OSError | None = None  # the first failure of standard output in this command


class _ErrorConsole(Console):
    def on_broken_pipe(self) -> None:
        _discard(sys.stderr)  # rich would end the process


STDERR = _ErrorConsole(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: str) -> None:
    try:
        STDERR.print(printable(text))
    except OSError:
        _discard(sys.stderr)


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def show(text: str) -> None:
    """A line of results."""
    show_block(printable(text) + "\n")


def show_block(text: str, encoding: str | None = None) -> None:
    """Lines that are already safe to print, by default in the terminal's encoding."""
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
    """Send the rest to the null device, including what Python flushes on its way out."""
    with suppress(OSError), open(os.devnull, "wb") as null:  # noqa: PTH123
        os.dup2(null.fileno(), stream.fileno())
