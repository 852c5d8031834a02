"""What a loader is asked for, where it looks, and how it says what it cannot get."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from physioprior.errors import InputError, counted
from physioprior.files.cut import Cut

TRY_SIMULATED = "To try the software without recordings, use --dataset simulated."
# Other views of the same trials: on every electrode that was recorded, and in the time before them
WHOLE_CAP, BEFORE_CUE = "whole-cap", "before-cue"
SECONDS_BEFORE = 2.0


@dataclass(frozen=True)
class Request:
    data: Path | None
    subjects: Sequence[object] | None
    cut: Cut
    form: str = "trials"
    dataset: str = ""  # for a module that loads several
    downloads: bool = True  # whether what is absent may be fetched
    view: str | None = None

    def folders(self) -> list[Path]:
        """The folder that was given; otherwise ``$PHYSIOPRIOR_DATA``, then the user's cache."""
        if self.data is not None:
            return [self.data.expanduser()]
        configured = os.environ.get("PHYSIOPRIOR_DATA")
        cache = platformdirs.user_cache_path("physioprior")
        return [Path(configured).expanduser(), cache] if configured else [cache]

    def check_downloads(self, root: Path, layout: str) -> None:
        """Raise if what ``root`` lacks is not to be fetched."""
        if self.data is not None and not root.is_dir():
            raise Absent(f"The folder {root} does not exist.", layout)
        if not self.downloads:
            fetching = f"reproduce --dataset {self.dataset} downloads it. Or:"
            raise Absent(f"It is not in {root}.", f"{fetching} {layout}")


class Absent(InputError):
    """Data that are not there. ``layout`` says where to put which files."""

    def __init__(self, problem: str, layout: str = "") -> None:
        super().__init__(f"{problem} {layout} {TRY_SIMULATED}")
        self.layout = layout


def _marker(root: Path, name: str) -> Path:
    return root / f".{name}-download"


def is_unfinished(root: Path, name: str) -> bool:
    """Whether a download was cut short, so that half of it is not taken for the data set."""
    return _marker(root, name).exists()


@contextmanager
def downloading(
    name: str, subjects: Sequence[str], root: Path, layout: str, has_begun: Callable[[], object]
) -> Iterator[None]:
    """Announce a library's download, mark it until it ends, and explain its failure."""
    amount = f", {counted(len(subjects), 'subject')}," if subjects else ""
    print(f"Downloading {name}{amount} to {root}.", file=sys.stderr)
    was_whole = has_begun() and not is_unfinished(root, name)
    try:
        root.mkdir(parents=True, exist_ok=True)
        _marker(root, name).touch()
        with redirect_stdout(sys.stderr):
            yield
    except (OSError, ValueError) as error:  # ValueError: a wrong checksum
        if was_whole or not has_begun():  # the folder is as usable as it was
            with suppress(OSError):
                _marker(root, name).unlink()
        problem = f"{name} is not complete in {root}, and its download failed"
        raise Absent(f"{problem} ({type(error).__name__}).", layout) from error
    _marker(root, name).unlink()
