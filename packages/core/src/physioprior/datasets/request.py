"""What a loader is asked for, where it looks, and how it says what it cannot get."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from physioprior._utils.errors import InputError
from physioprior.io.epoch_spec import EpochSpec

TRY_SIMULATED = "To try the software without recordings, use --dataset simulated."
# Other views of the same trials: on every electrode that was recorded, and in the time before them
WHOLE_CAP, BEFORE_CUE = "whole-cap", "before-cue"
SECONDS_BEFORE = 2.0


def user_cache() -> Path:
    return platformdirs.user_cache_path("physioprior")


@dataclass(frozen=True)
class Request:
    data: Path | None
    subjects: Sequence[object] | None
    cut: EpochSpec
    form: str = "trials"
    dataset: str = ""  # for a module that loads several
    downloads: bool = True  # whether what is absent may be fetched
    view: str | None = None

    def folders(self) -> list[Path]:
        """The folder that was given; otherwise ``$PHYSIOPRIOR_DATA``, then the user's cache."""
        if self.data is not None:
            return [self.data.expanduser()]
        configured = os.environ.get("PHYSIOPRIOR_DATA")
        return [Path(configured).expanduser(), user_cache()] if configured else [user_cache()]

    def check_downloads(self, root: Path, layout: str) -> None:
        """Raise if what ``root`` lacks is not to be fetched."""
        if self.data is not None and not root.is_dir():
            raise MissingDataError(f"The folder {root} does not exist.", layout)
        if not self.downloads:
            fetching = f"reproduce --dataset {self.dataset} downloads it. Or:"
            raise MissingDataError(f"It is not in {root}.", f"{fetching} {layout}")


class MissingDataError(InputError):
    """Data that are not there. ``layout`` says where to put which files."""

    def __init__(self, problem: str, layout: str = "") -> None:
        super().__init__(f"{problem} {layout} {TRY_SIMULATED}")
        self.layout = layout
