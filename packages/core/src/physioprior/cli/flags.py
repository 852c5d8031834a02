"""The flags that commands share, parsing their lists, and answering a mistake."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from physioprior._utils import console
from physioprior._utils.errors import AlreadyReported, InputError


def option(metavar: str, help: str, usual: str = "", *, default: Any = None) -> Any:
    """A flag. ``usual`` says in words what happens without it, where no default can."""
    shown = usual or default is not None
    return typer.Option(default, metavar=metavar, help=help, show_default=shown)


FILES = typer.Argument(metavar="FILE...", help="The recordings, or a BIDS folder.")
MARKERS = option("NAME", "The column, variable or stream that holds the events.", "found by name")
SFREQ = option("HZ", "The sampling rate of files whose header states none.")
BUDGET = option(
    "NAME", "smoke (seconds), quick (minutes) or paper (its schedule).", default="quick"
)
SEED = option("N", "Seeds everything that is random.", default=0)
DEVICE = option("NAME", "auto, cpu, cuda or mps.", default="auto")
MODEL_FILE = Path("model.safetensors")
MODEL_OUT = option("FILE", "The model file to write.", default=MODEL_FILE)
CSV_OUT = option("FILE", "The CSV to write.", "standard output")
OVERWRITE = typer.Option(
    False, "--overwrite", help="Replace a file even if it is no earlier output of the same kind."
)
SUBJECTS = option("A,A,B", "Who is in each file, or one name for all.", "found in the paths")
NETWORK = typer.Option(False, "--network", help="Publish to the local network, not only here.")


def comma_list(flag: str, text: str | None) -> list[str] | None:
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError(f"{flag} is empty. Give names separated by commas, or leave it out.")
    return items


@contextmanager
def report_input_errors(on_interrupt: str = "No file was left half written.") -> Iterator[None]:
    """One message and exit status 2 for a mistake of the user's; no traceback for Ctrl-C."""
    console.stdout_error = None
    try:
        yield
        if (failure := console.stdout_error) and not isinstance(failure, BrokenPipeError):
            raise InputError(
                f"Cannot write standard output: {failure.strerror}. Send it to a place with free "
                "space. Any files that you named are complete."
            )
    except InputError as error:
        console.say(f"Error: {error}")
        raise typer.Exit(2) from None
    except AlreadyReported:
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        console.say(f"Interrupted. {on_interrupt}")
        raise typer.Exit(130) from None
