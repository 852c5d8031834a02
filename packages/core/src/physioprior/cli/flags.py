"""The flags that commands share, parsing their lists, and answering a mistake."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from physioprior.errors import AlreadyReported, InputError
from physioprior.safe_text import printable


def option(metavar: str, help: str, usual: str = "", *, default: Any = None) -> Any:
    """A flag. ``usual`` says in words what happens without it, where no default can."""
    shown = usual or default is not None
    return typer.Option(default, metavar=metavar, help=help, show_default=shown)


FILES = typer.Argument(metavar="FILE...", help="The recordings, or a BIDS folder.")
MARKERS = option("NAME", "The column, variable or stream that holds the events.", "found by name")
SFREQ = option("HZ", "The sampling rate of files that state none.")
BUDGET = option(
    "NAME", "smoke (seconds), quick (minutes) or paper (its schedule).", default="quick"
)
SEED = option("N", "Seeds everything that is random.", default=0)
DEVICE = option("NAME", "auto, cpu, cuda or mps.", default="auto")
MODEL_FILE = Path("model.safetensors")
MODEL_OUT = option("FILE", "The model file to write.", default=MODEL_FILE)
CSV_OUT = option("FILE", "The CSV to write.", "standard output")


def comma_list(flag: str, text: str | None) -> list[str] | None:
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError(f"{flag} is empty. Give names separated by commas, or leave it out.")
    return items


@contextmanager
def mistakes_reported(on_interrupt: str = "No file was left half written.") -> Iterator[None]:
    """One message and exit status 2 for a mistake of the user's; no traceback for Ctrl-C."""
    try:
        yield
    except InputError as error:
        typer.echo(printable(f"Error: {error}"), err=True)
        raise typer.Exit(2) from None
    except AlreadyReported:
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {on_interrupt}", err=True)
        raise typer.Exit(130) from None
