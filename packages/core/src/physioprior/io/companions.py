"""Finding the files that belong to a recording. A command asks before it imports NumPy."""

import shutil
from functools import lru_cache
from pathlib import Path


def companion(path: Path) -> Path | None:
    """The file of this name in any letter case, as Windows and memory cards treat names."""
    try:
        if path.is_file():
            return path
        name = _names(path.parent.absolute(), path.parent.stat().st_mtime_ns).get(path.name.lower())
        return path.with_name(name) if name and path.with_name(name).is_file() else None
    except OSError:  # a name that is too long, or a folder that cannot be listed
        return None


@lru_cache(maxsize=8)  # a batch may be a folder of thousands
def _names(folder: Path, modified: int) -> dict[str, str]:
    return {path.name.lower(): path.name for path in folder.iterdir()}


def link(path: Path, target: Path) -> None:
    try:
        path.symlink_to(target.resolve())
    except OSError:  # Windows grants links to few users
        shutil.copy(target, path)


def wfdb_record(path: Path) -> Path | None:
    """The record that a path names by one of its files, or without a suffix."""
    suffix = path.suffix.lower()
    if suffix in (".hea", ".atr"):
        return path.with_suffix("")
    if suffix in (".dat", ".mat"):  # other formats have these too
        return path.with_suffix("") if companion(path.with_suffix(".hea")) else None
    is_record = any(companion(Path(f"{path}{part}")) for part in (".hea", ".dat", ".atr"))
    return path if is_record and not companion(path) else None
