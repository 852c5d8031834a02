"""The names that a WFDB record goes by. A command asks before it imports NumPy."""

from pathlib import Path


def wfdb_record(path: Path) -> Path | None:
    """The record that a path names by one of its files, or without a suffix."""
    suffix = path.suffix.lower()
    try:
        if suffix in (".hea", ".atr"):
            return path.with_suffix("")
        if suffix in (".dat", ".mat"):  # other formats have these too
            return path.with_suffix("") if path.with_suffix(".hea").is_file() else None
        is_record = any(Path(f"{path}{own}").is_file() for own in (".hea", ".dat", ".atr"))
        return path if is_record and not path.is_file() else None
    except OSError:  # a name that is too long
        return None
