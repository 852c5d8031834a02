"""The one error that means "your input", helpers that word it, and notes."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """A problem that the user can fix. The message gives its cause and a remedy."""


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Turn a block's warnings into a list of distinct texts, filled when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield notes
    notes += dict.fromkeys(str(warning.message) for warning in caught)


def listing(items: Iterable[object], most: int = 24) -> str:
    """Join items with commas, and count those past the first ``most``."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless ``value`` is among ``choices``, suggesting the nearest one."""
    allowed = list(choices)
    if value not in allowed:
        near = difflib.get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"Unknown {kind} {value!r}.{hint} Choose from: {listing(allowed)}.")


def import_extra(module: str, extra: str, package: str = "physioprior") -> ModuleType:
    """Import a module that needs an extra of the distribution ``package``."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"A library is missing ({error}). It comes with an extra: "
            f"pip install '{package}[{extra}]'."
        ) from error
    except OSError as error:  # a compiled library that does not load
        raise InputError(
            f"{module} is installed but does not load ({error}). The usual cause is a torchaudio "
            "built for another torch: reinstall the two from the same source."
        ) from error
