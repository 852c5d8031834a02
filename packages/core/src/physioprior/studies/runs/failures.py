"""Why a cell failed, and where."""

import traceback
from dataclasses import dataclass
from pathlib import Path

from physioprior.studies.runs.provenance import is_installed

_CORE = Path(__file__).parents[2]


@dataclass(frozen=True)
class Failure:
    cause: str
    is_input_error: bool = False  # and not a bug, or the fault of a machine


def describe_error(error: BaseException, definition: str = "") -> str:
    """The error with its last line outside the libraries, and the line that raised it.

    `definition` is where the model is defined, for a traceback that has only libraries' lines.
    """
    if isinstance(error, SyntaxError) and error.filename:
        return f"{type(error).__name__}: {error.msg} ({Path(error.filename).name}:{error.lineno})"
    frames = [(Path(f.filename), f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    places = [f"{path.name}:{line}" for path, line in frames]
    in_user_code = [
        place for place, (path, _) in zip(places, frames, strict=True) if _is_users(path)
    ]
    first = in_user_code[-1] if in_user_code else definition
    location = f"{first}, raised in {places[-1]}" if first and first != places[-1] else places[-1]
    return f"{type(error).__name__}: {error} ({location})"


def _is_users(path: Path) -> bool:
    is_generated = path.name.startswith("<")  # such as <frozen importlib._bootstrap>
    return not (is_generated or is_installed(path) or path.is_relative_to(_CORE))
