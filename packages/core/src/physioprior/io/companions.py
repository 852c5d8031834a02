"""Finding the files that belong to a recording. Imports no NumPy, so commands can check early."""

import shutil
from functools import lru_cache
from pathlib import Path


def find_ignoring_case(path: Path) -> Path | None:
    """Find the file of this name in any letter case, as Windows and memory cards do."""
    try:
        if path.is_file():
            return path
        names = _names_by_lowercase(path.parent.absolute(), path.parent.stat().st_mtime_ns)
        name = names.get(path.name.lower())
        return path.with_name(name) if name and path.with_name(name).is_file() else None
    except OSError:  # a name that is too long, or a folder that cannot be listed
        return None


@lru_cache(maxsize=8)  # a batch may be a folder of thousands
def _names_by_lowercase(folder: Path, modified: int) -> dict[str, str]:
    """``modified`` is the folder's modification time, which only invalidates the cache."""
    return {path.name.lower(): path.name for path in folder.iterdir()}


def link_or_copy(path: Path, target: Path) -> None:
    try:
        path.symlink_to(target.resolve())
    except OSError:  # on Windows, few users may create links
        shutil.copy(target, path)


def wfdb_record(path: Path) -> Path | None:
    """Return a WFDB record's path without a suffix, if ``path`` is that or one of its files."""
    suffix = path.suffix.lower()
    if suffix in (".hea", ".atr"):
        return path.with_suffix("")
    if suffix in (".dat", ".mat"):  # other formats have these too
        return path.with_suffix("") if find_ignoring_case(path.with_suffix(".hea")) else None
    parts = (Path(f"{path}{ending}") for ending in (".hea", ".dat", ".atr"))
    is_record = any(map(find_ignoring_case, parts))
    return path if is_record and not find_ignoring_case(path) else None
