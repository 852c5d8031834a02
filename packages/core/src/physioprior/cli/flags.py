"""Shared flags, declaring a command from a dataclass of flags, and reporting input errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any, get_type_hints

import typer

from physioprior._utils import console
from physioprior._utils.errors import AlreadyReported, InputError
from physioprior.io.epoch_spec import parse_event_map

# The types of flags that ``register_command`` parses from text
NameList = Sequence[str] | None  # from "A,B"
EventMap = Mapping[str, str] | None  # from "T1=left,T2=right"

_ON_INTERRUPT = "No file was left half written."


def option(metavar: str, help: str, default_text: str = "", *, default: Any = None) -> Any:
    """Declare a flag. ``default_text`` describes a default that is not a fixed value."""
    show_default = default_text or default is not None
    return typer.Option(default, metavar=metavar, help=help, show_default=show_default)


def switch(name: str, help: str) -> Any:
    """Declare a flag that takes no value."""
    return typer.Option(False, name, help=help)


FILES = typer.Argument(metavar="FILE...", help="The recordings, or a BIDS folder.")
MARKERS = option("NAME", "The column, variable or stream that holds the events.", "found by name")
SFREQ = option("HZ", "The sampling rate, for files whose header does not state it.")
BUDGET = option(
    "NAME", "How long to train: smoke (seconds), quick (minutes) or paper.", default="quick"
)
SEED = option("N", "The random seed.", default=0)
DEVICE = option("NAME", "auto, cpu, cuda or mps.", default="auto")
MODEL_FILE = Path("model.safetensors")
MODEL_OUT = option("FILE", "The model file to write.", default=MODEL_FILE)
CSV_OUT = option("FILE", "The CSV to write.", "standard output")
OVERWRITE = switch("--overwrite", "Replace a file even if it is not an earlier output of its kind.")
SUBJECTS = option("A,A,B", "The subject of each file, or one name for all.", "found in the paths")


def register_command(
    app: typer.Typer,
    name: str | None = None,
    summary: str | None = None,
    on_interrupt: str = _ON_INTERRUPT,
    **replaced_flags: Any,
) -> Callable[[Callable[[Any], None]], None]:
    """Like ``app.command``, for a function whose one argument, ``args``, is a dataclass of flags.

    Each field's default is a Typer option, which ``replaced_flags`` may replace for this app. The
    function gets the parsed values, and runs inside ``report_input_errors``.
    """

    def register(run: Callable[[Any], None]) -> None:
        args_class = get_type_hints(run)["args"]
        types = get_type_hints(args_class)

        def command(**values: Any) -> None:
            with report_input_errors(on_interrupt):
                for key, text in values.items():
                    if types[key] == NameList:
                        values[key] = comma_list(f"--{key.replace('_', '-')}", text)
                    elif types[key] == EventMap:
                        values[key] = parse_event_map(text)
                run(args_class(**values))

        # Typer reads the flags from the function's signature.
        parameters = []
        for field in fields(args_class):
            flag = replaced_flags.get(field.name, field.default)
            hint = str | None if field.type in (NameList, EventMap) else field.type
            parameter = Parameter(field.name, Parameter.KEYWORD_ONLY, default=flag, annotation=hint)
            parameters.append(parameter)
        command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        app.command(name or run.__name__, help=summary or run.__doc__)(command)

    return register


def comma_list(flag: str, text: str | None) -> list[str] | None:
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError(f"{flag} is empty. Give names separated by commas, or leave it out.")
    return items


@contextmanager
def report_input_errors(on_interrupt: str = _ON_INTERRUPT) -> Iterator[None]:
    """Turn an ``InputError`` into one message and exit status 2, and Ctrl-C into status 130."""
    console.stdout_error = None
    try:
        yield
        failure = console.stdout_error
        if failure and not isinstance(failure, BrokenPipeError):
            raise InputError(
                f"Cannot write standard output: {failure.strerror}. Send it to a place with free "
                "space. Any files that you named are complete."
            )
    except InputError as error:
        console.log(f"Error: {error}")
        raise typer.Exit(2) from None
    except AlreadyReported:
        raise typer.Exit(2) from None
    except KeyboardInterrupt:
        console.log(f"Interrupted. {on_interrupt}")
        raise typer.Exit(130) from None
