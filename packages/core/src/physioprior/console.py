"""Results go to standard output, and progress and notes to standard error."""

import sys
from collections.abc import Iterable

from rich.console import Console

from physioprior.safe_text import printable

STDERR = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: str) -> None:
    STDERR.print(printable(text))


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def show(text: str) -> None:
    """A line of results."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding))


def show_csv(text: str) -> None:
    """Rows of results, at once, and in UTF-8 whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()
