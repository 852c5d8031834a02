"""What a loader is asked for, and where it looks."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from physioprior.errors import InputError
from physioprior.recordings.cut import Cut

TRY_SIMULATED = "To try the software without recordings, use --dataset simulated."


@dataclass(frozen=True)
class Request:
    data: Path | None
    subjects: Sequence[object] | None
    cut: Cut
    form: str = "trials"

    def folders(self) -> list[Path]:
        """The folder that was given; otherwise ``$PHYSIOPRIOR_DATA``, then the user's cache."""
        if self.data is not None:
            return [self.data.expanduser()]
        configured = os.environ.get("PHYSIOPRIOR_DATA")
        cache = platformdirs.user_cache_path("physioprior")
        return [Path(configured).expanduser(), cache] if configured else [cache]


def missing(problem: str, layout: str) -> InputError:
    """The error for data that cannot be had; ``layout`` says where to put which files."""
    return InputError(f"{problem} {layout} {TRY_SIMULATED}")
