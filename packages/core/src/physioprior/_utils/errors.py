"""Errors and warnings about user input, common checks, and helpers that format messages."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, SupportsInt

OUT_OF_MEMORY_MESSAGE = "It does not fit in memory. Export it in parts."

_TORCHAUDIO_MISMATCH = (
    "a torchaudio built for another torch: reinstall the two from the same source"
)


class InputError(ValueError):
    """A problem with the input or the settings, which the user can fix.

    The message gives the cause and a remedy. It is a subclass of `ValueError`. A command prints
    the message and exits with status 2.
    """


class AlreadyReported(Exception):
    """Ends a command with status 2, after it has printed an error for each bad input."""


class AdviceWarning(UserWarning):
    """A note, with a remedy that applies only in Python. Commands show only the note."""

    def __init__(self, note: str, in_python: str = "") -> None:
        super().__init__(note, in_python)

    def __str__(self) -> str:
        return " ".join(self.args).strip()


class FlatChannelsWarning(UserWarning):
    """An estimator's warning of flat channels. Commands hide it, and report them by file."""


class TruncatedFileWarning(UserWarning):
    """A file was cut short. If reading the rest fails, that is the likely cause."""


@contextmanager
def collect_warnings(ignore: type[Warning] | None = None) -> Iterator[list[str]]:
    """Turn a block's warnings into a list of distinct texts, filled when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if ignore is not None:
            warnings.simplefilter("ignore", ignore)
        try:
            yield notes
        except InputError as error:
            if any(warning.category is TruncatedFileWarning for warning in caught):
                raise InputError(
                    f"The file is truncated, and what is left fails: {error}"
                ) from error
            raise
    messages = (warning.message for warning in caught)
    texts = (m.args[0] if isinstance(m, AdviceWarning) else str(m) for m in messages)
    notes += dict.fromkeys(texts)


@contextmanager
def error_context(context: object) -> Iterator[None]:
    """Prefix a block's ``InputError`` with ``context``, such as the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{context}: {error}") from error


@contextmanager
def reraise_as(message: str) -> Iterator[None]:
    """Turn any error into an ``InputError``: a library may raise any type on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(message) from error


def format_list(items: Iterable[object], max_items: int = 24) -> str:
    """Join items with commas, and count those past the first ``max_items``."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - max_items} more" if len(names) > max_items else ""
    return ", ".join(names[:max_items]) + rest


def format_count(count: SupportsInt, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def describe_flat_channels(names: Sequence[str]) -> str:
    count, verb = format_count(len(names), "channel"), "is" if len(names) == 1 else "are"
    return f"{count} {verb} flat in every trial: {format_list(names)}."


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless ``value`` is among ``choices``, suggesting the nearest one."""
    allowed = list(choices)
    if value not in allowed:
        matches = difflib.get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {matches[0]!r}?" if matches else ""
        raise InputError(f"Unknown {kind} {value!r}.{hint} Choose from: {format_list(allowed)}.")


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False
) -> None:
    """Raise unless ``low <= value <= high``. With ``whole``, it must be an integer."""
    kind = numbers.Integral if whole else numbers.Real
    if not (isinstance(value, kind) and low <= float(value) <= high):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}. Give a {'whole ' * whole}number {limits}.")


def import_extra(
    module: str, extra: str, package: str = "physioprior", cause: str = _TORCHAUDIO_MISMATCH
) -> ModuleType:
    """Import an optional module. ``cause`` is the usual reason if it is there but fails."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"A library is missing ({error}). It comes with an extra: "
            f"pip install '{package}[{extra}]'."
        ) from error
    except (OSError, ValueError) as error:  # from a compiled library; xgboost raises the second
        raise InputError(
            f"{module} is installed but does not load ({error}). The usual cause is {cause}."
        ) from error
