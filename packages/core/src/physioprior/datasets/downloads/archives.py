"""Unpacking downloaded archives."""

import contextlib
import importlib
import zipfile
import zlib
from pathlib import Path
from types import ModuleType

from physioprior.datasets.downloads.transfer import DownloadError


def check_can_unpack(archive: Path) -> None:
    """RAR needs a system library, whose absence should show before a long download."""
    if archive.suffix.lower() == ".rar":
        _libarchive()


def unpack(archive: Path) -> None:
    """Extract it into its folder, and delete it. Any other file is left as it is."""
    if archive.suffix.lower() == ".zip":
        try:
            with zipfile.ZipFile(archive) as opened:
                opened.extractall(archive.parent)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            archive.unlink()
            raise DownloadError(f"{archive.name} arrived damaged") from error
    elif archive.suffix.lower() == ".rar":
        libarchive = _libarchive()
        try:
            with contextlib.chdir(archive.parent), libarchive.file_reader(archive.name) as entries:
                # Its extract_file fails on the folders of a RAR 5. Files make their own.
                libarchive.extract.extract_entries(entry for entry in entries if entry.isfile)
        except libarchive.ArchiveError as error:
            raise DownloadError(f"{archive} cannot be unpacked ({error.msg})") from error
    else:
        return
    archive.unlink()


def _libarchive() -> ModuleType:
    try:
        return importlib.import_module("libarchive")
    except (ImportError, OSError, AttributeError, TypeError) as error:  # the type varies by system
        raise DownloadError(
            "it is a RAR archive, which needs the system library libarchive. Install that, from "
            "conda or as Debian's libarchive-tools"
        ) from error
