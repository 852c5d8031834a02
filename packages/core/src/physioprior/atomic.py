"""Writing a file so that it is either whole or untouched."""

import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from physioprior.errors import InputError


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


def write_together(files: Mapping[Path, bytes | bytearray | str]) -> None:
    """No file is replaced until all are on the disk, so that a full one leaves no mixture."""
    partials = {path: path.parent / f".{uuid.uuid4().hex}.partial" for path in files}
    try:
        for path, content in files.items():
            with _writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with partials[path].open("wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
        for path, partial in partials.items():
            with _writing(path):
                partial.replace(path)
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
