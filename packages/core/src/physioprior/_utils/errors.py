"""The one error that means "your input", checks and helpers that word it, and notes."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, SupportsInt

TOO_LARGE = "It does not fit in memory. Export it in parts."

_TORCHAUDIO = "a torchaudio built for another torch: reinstall the two from the same source"


class InputError(ValueError):
    """A problem that the user can fix. The message gives its cause and a remedy."""


class AlreadyReported(Exception):
    """A command's work is done, except for the inputs whose errors it has printed."""


class AdviceWarning(UserWarning):
    """A note, and a remedy that only Python offers. Commands show the note alone."""

    def __init__(self, note: str, in_python: str = "") -> None:
        super().__init__(note, in_python)

    def __str__(self) -> str:
        return " ".join(self.args).strip()


class FlatChannelsWarning(UserWarning):
    """An estimator's note, which commands give for each file instead."""


class TruncatedFileWarning(UserWarning):
    """A note that a file was cut short. If what is left fails, that is the likely cause."""


@contextmanager
def collect_warnings(without: type[Warning] | None = None) -> Iterator[list[str]]:
    """Turn a block's warnings into a list of distinct texts, filled when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if without is not None:
            warnings.simplefilter("ignore", without)
        try:
            yield notes
        except InputError as error:
            if any(warning.category is TruncatedFileWarning for warning in caught):
                raise InputError(
                    f"The file is truncated, and what is left fails: {error}"
                ) from error
            raise
    said = (warning.message for warning in caught)
    notes += dict.fromkeys(
        message.args[0] if isinstance(message, AdviceWarning) else str(message) for message in said
    )


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Say which file or part a block's ``InputError`` is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


@contextmanager
def reraise_as(message: str) -> Iterator[None]:
    """For a library's reader, which may raise any type on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(message) from error


def format_list(items: Iterable[object], most: int = 24) -> str:
    """Join items with commas, and count those past the first ``most``."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def format_count(count: SupportsInt, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def flat_note(names: Sequence[str]) -> str:
    verb = "is" if len(names) == 1 else "are"
    return (
        f"{format_count(len(names), 'channel')} {verb} flat in every trial: {format_list(names)}."
    )


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless ``value`` is among ``choices``, suggesting the nearest one."""
    allowed = list(choices)
    if value not in allowed:
        near = difflib.get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"Unknown {kind} {value!r}.{hint} Choose from: {format_list(allowed)}.")


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False
) -> None:
    kind = numbers.Integral if whole else numbers.Real
    if not (isinstance(value, kind) and low <= float(value) <= high):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}. Give a {'whole ' * whole}number {limits}.")


def import_extra(
    module: str, extra: str, package: str = "physioprior", cause: str = _TORCHAUDIO
) -> ModuleType:
    """Import a module that needs an extra of ``package``. ``cause`` is why it may not load."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"A library is missing ({error}). It comes with an extra: "
            f"pip install '{package}[{extra}]'."
        ) from error
    except (OSError, ValueError) as error:  # of a compiled library; the second is xgboost's kind
        raise InputError(
            f"{module} is installed but does not load ({error}). The usual cause is {cause}."
        ) from error
