"""Writing files atomically, so that each is either complete or untouched."""

import os
import tempfile
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from physioprior._utils.errors import InputError


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a writable place with free space."
        ) from error


def check_writable(folder: Path) -> None:
    """Create the folder and test it, so that a long run does not fail at its end."""
    with _write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_atomically(path: Path, content: bytes | bytearray | str) -> None:
    write_together({path: content})


def write_together(
    files: Mapping[Path, bytes | bytearray | str], *, keep_earlier: bool = False
) -> list[Path]:
    """Replace the files only once all are written, so that a full disk leaves no mixture.

    With ``keep_earlier``, existing files move to numbered names, which are returned.
    """
    temporaries = {path: path.parent / f".{uuid.uuid4().hex}.partial" for path in files}
    try:
        for path, content in files.items():
            with _write_errors(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with temporaries[path].open("wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
        backups = _backup_names(files) if keep_earlier else {}
        for path, temporary in temporaries.items():
            with _write_errors(path):
                if path in backups:
                    path.rename(backups[path])
                temporary.replace(path)
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()
    return list(backups.values())


def _backup_names(paths: Collection[Path]) -> dict[Path, Path]:
    """Names like ``model.1.safetensors`` for the files that exist, all with one free number."""
    number = 1
    while True:
        names = {path: path.with_stem(f"{path.stem}.{number}") for path in paths}
        if not any(map(os.path.lexists, names.values())):
            return {path: name for path, name in names.items() if os.path.lexists(path)}
        number += 1
