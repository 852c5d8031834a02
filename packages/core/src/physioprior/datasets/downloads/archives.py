"""Unpacking what was downloaded."""

import shutil
import subprocess
import zipfile
import zlib
from pathlib import Path

from physioprior.datasets.downloads.transfer import Failed

# Python has no reader of RAR. The tar of macOS and of Windows is bsdtar.
_RAR_READERS = {
    "unrar": ("x", "-y"),
    "bsdtar": ("-xf",),
    "tar": ("-xf",),
    "unar": ("-f", "-D"),
    "7zz": ("x", "-y"),
    "7z": ("x", "-y"),
}
_INSTALL = "Install unrar, bsdtar (Debian's libarchive-tools) or unar"


def rar_readers() -> list[list[str]]:
    """The commands here that may unpack one into their working folder. There is at least one."""
    found = {name: path for name in _RAR_READERS if (path := shutil.which(name))}
    if "tar" in found and b"bsdtar" not in _run([found["tar"], "--version"], Path()).stdout:
        del found["tar"]
    if not found:
        raise Failed(f"it is a RAR archive, and no program here unpacks one. {_INSTALL}")
    return [[path, *_RAR_READERS[name]] for name, path in found.items()]


def unpack(archive: Path) -> None:
    """Into its folder, and then delete it. Any other file is left as it is."""
    if archive.suffix.lower() == ".zip":
        try:
            with zipfile.ZipFile(archive) as opened:
                opened.extractall(archive.parent)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            archive.unlink()
            raise Failed(f"{archive.name} arrived damaged") from error
    elif archive.suffix.lower() == ".rar":
        commands = ([*reader, archive.name] for reader in rar_readers())
        if all(_run(command, archive.parent).returncode for command in commands):
            raise Failed(f"no program here could unpack {archive}. {_INSTALL}, or free some space")
    else:
        return
    archive.unlink()


def _run(command: list[str], folder: Path) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
