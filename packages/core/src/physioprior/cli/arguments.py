"""Parsing the commands' lists, and answering a mistake."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from physioprior.errors import InputError


def comma_list(option: str, text: str | None) -> list[str] | None:
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError(f"{option} is empty. Give names separated by commas, or leave it out.")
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
def mistakes_reported() -> Iterator[None]:
    """One message and exit status 2 for a mistake of the user's; no traceback for Ctrl-C."""
    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted. Finished work is kept, and the same command resumes.", err=True)
        raise typer.Exit(130) from None
