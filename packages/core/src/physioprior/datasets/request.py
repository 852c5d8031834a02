"""The arguments that every data set's loader takes, and the error for missing data."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import platformdirs

from physioprior._utils.errors import InputError
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.identifiers import select_ids

TRY_SIMULATED = "To try the software without recordings, use --dataset simulated."

# Other views of the same trials
WHOLE_CAP = "whole-cap"  # every electrode that was recorded
BEFORE_CUE = "before-cue"  # the SECONDS_BEFORE seconds before each cue
SECONDS_BEFORE = 2.0


def user_cache() -> Path:
    return platformdirs.user_cache_path("physioprior")


@dataclass(frozen=True)
class Request:
    """What to load, and from where.

    Parameters
    ----------
    data : Path or None
        The data set's folder, or its parent. With None, `$PHYSIOPRIOR_DATA` and the user's cache
        are searched.
    subjects : sequence, optional
        The subjects or records to load. By default, all.
    channels, montage, markers, sfreq
        How to read the user's files, as in the command `fit`.
    examples : Trials or Beats, optional
        The data themselves, for the data set `in-memory`.
    allow_download : bool, default=True
        Whether missing files may be downloaded.
    """

    data: Path | None
    subjects: Sequence[object] | None = None
    epoch_spec: EpochSpec = field(default_factory=EpochSpec)
    form: str = "trials"
    dataset: str = ""  # its name, for a module that loads several data sets
    allow_download: bool = True
    view: str | None = None
    channels: Sequence[str] | None = None
    montage: Sequence[str] | None = None
    markers: str | None = None
    sfreq: float | None = None
    examples: Any = field(default=None, compare=False)

    @property
    def reading_options(self) -> list[str]:
        """The names of the given options that only some data sets take."""
        names = "channels", "montage", "markers", "sfreq"
        values = vars(self.epoch_spec) | {name: getattr(self, name) for name in names}
        return [name for name, value in values.items() if value is not None]

    def search_folders(self) -> list[Path]:
        """The folders to search: `data` if given, or else `$PHYSIOPRIOR_DATA` and the cache."""
        if self.data is not None:
            return [self.data.expanduser()]
        configured = os.environ.get("PHYSIOPRIOR_DATA")
        return [Path(configured).expanduser(), user_cache()] if configured else [user_cache()]

    def choose(self, kind: str, available: Iterable[str], where: str | Path) -> list[str]:
        """Return the requested subjects, sorted. `kind` and `where` are for the error message."""
        return select_ids(kind, self.subjects, available, str(where))

    def apply_view(self, epoch_spec: EpochSpec) -> EpochSpec:
        """Move the window to the time before the cue, if that view is requested."""
        before_cue = EpochSpec(epoch_spec.events, -SECONDS_BEFORE, 0.0)
        return before_cue if self.view == BEFORE_CUE else epoch_spec

    def check_can_download(self, root: Path, instructions: str) -> None:
        if self.data is not None and not root.is_dir():
            raise MissingDataError(f"The folder {root} does not exist.", instructions)
        if not self.allow_download:
            command = f"reproduce --dataset {self.dataset} downloads it."
            raise MissingDataError(f"It is not in {root}.", f"{command} Or: {instructions}")


class MissingDataError(InputError):
    """A data set is absent. The instructions say which files to put where."""

    def __init__(self, problem: str, instructions: str = "") -> None:
        super().__init__(f"{problem} {instructions} {TRY_SIMULATED}")
        self.instructions = instructions
