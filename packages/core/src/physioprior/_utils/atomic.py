"""Writing a file so that it is either whole or untouched."""

import os
import tempfile
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from physioprior._utils.errors import InputError


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a writable place with free space."
        ) from error


def check_writable(folder: Path) -> None:
    """Make the folder and try it, so that a long run does not fail at its end."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_atomically(path: Path, content: bytes | bytearray | str) -> None:
    write_together({path: content})


def write_together(
    files: Mapping[Path, bytes | bytearray | str], *, keep_earlier: bool = False
) -> list[Path]:
    """No file is replaced until all are on the disk, so that a full one leaves no mixture.

    With ``keep_earlier``, existing files move to numbered names, which are returned.
    """
    partials = {path: path.parent / f".{uuid.uuid4().hex}.partial" for path in files}
    try:
        for path, content in files.items():
            with _writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with partials[path].open("wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
        kept = _numbered_names(files) if keep_earlier else {}
        for path, partial in partials.items():
            with _writing(path):
                if path in kept:
                    path.rename(kept[path])
                partial.replace(path)
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
    return list(kept.values())


def _numbered_names(paths: Collection[Path]) -> dict[Path, Path]:
    """For the files that exist: ``model.1.safetensors``, with one free number for all."""
    number = 1
    while True:
        names = {path: path.with_stem(f"{path.stem}.{number}") for path in paths}
        if not any(map(os.path.lexists, names.values())):
            return {path: name for path, name in names.items() if os.path.lexists(path)}
        number += 1
