"""Parsing the commands' lists, and answering a mistake."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from physioprior.errors import InputError
from physioprior.text import printable


def option(metavar: str, help: str, default: str | bool = False) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=help, show_default=default)


Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="The recordings.")]
Rate = Annotated[float | None, option("HZ", "The sampling rate of files that state none.")]
Budget = Annotated[
    str, option("NAME", "smoke (seconds), quick (minutes) or paper (its schedule).", True)
]
Seed = Annotated[int, option("N", "Seeds everything that is random.", True)]
Device = Annotated[str, option("NAME", "auto, cpu, cuda or mps.", True)]
ModelOut = Annotated[Path, option("FILE", "The model file to write.", True)]
PredictionsOut = Annotated[Path | None, option("FILE", "The CSV to write.", "standard output")]
MODEL_FILE = Path("model.safetensors")


def comma_list(flag: str, text: str | None) -> list[str] | None:
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError(f"{flag} is empty. Give names separated by commas, or leave it out.")
    return items


def event_map(text: str | None) -> dict[str, str] | None:
    """``"T1=left,rest"`` → ``{"T1": "left", "rest": "rest"}``."""
    items = comma_list("--events", text)
    if items is None:
        return None
    pairs = [[part.strip() for part in item.split("=")] for item in items]
    events = {pair[0]: pair[-1] for pair in pairs}
    if len(events) < len(pairs) or any(len(pair) > 2 or "" in pair for pair in pairs):
        raise InputError(f"--events is {text!r}. Name each event once, as in T1=left,T2=right.")
    return events


@contextmanager
def mistakes_reported(on_interrupt: str = "No file was left half written.") -> Iterator[None]:
    """One message and exit status 2 for a mistake of the user's; no traceback for Ctrl-C."""
    try:
        yield
    except InputError as error:
        typer.echo(printable(f"Error: {error}"), err=True)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {on_interrupt}", err=True)
        raise typer.Exit(130) from None
