"""The files of a PhysioNet project, verified against its list of checksums."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from pathlib import Path

from physioprior._utils.errors import format_list
from physioprior.datasets.downloads.transfer import (
    DownloadError,
    RemoteFile,
    download,
    download_listing,
)

_FILES = "https://physionet.org/files"


def download_physionet(project: str, names: Sequence[str], folder: Path, megabytes: float) -> None:
    """``names`` are paths in the project's version 1.0.0, and ``megabytes`` their total size."""
    url = f"{_FILES}/{project}/1.0.0"
    try:
        checksums = download_listing(f"{url}/SHA256SUMS.txt", _parse_checksums)
    except DownloadError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        checksums = {}
    _download(url, {name: checksums.get(name) for name in names}, folder, megabytes)
    if unchecked := [name for name in names if name not in checksums]:
        warnings.warn(f"PhysioNet gives no checksum for {format_list(unchecked, 3)}.", stacklevel=2)


def download_physionet_matching(
    project: str, version: str, is_wanted: Callable[[str], object], folder: Path, megabytes: float
) -> None:
    """The wanted ones of the paths in the list of checksums. ``is_wanted`` must refuse ``..``."""
    url = f"{_FILES}/{project}/{version}"
    checksums = download_listing(f"{url}/SHA256SUMS.txt", _parse_checksums)
    wanted = {name: checksum for name, checksum in checksums.items() if is_wanted(name)}
    _download(url, wanted, folder, megabytes)


def _download(url: str, hashes: Mapping[str, str | None], folder: Path, megabytes: float) -> None:
    size = 1e6 * megabytes / max(len(hashes), 1)
    download([RemoteFile(f"{url}/{name}", folder / name, hashes[name], size) for name in hashes])


def _parse_checksums(content: bytes) -> dict[str, str]:
    lines = re.findall(r"^([0-9a-f]{64}) +\*?(\S.*?)\s*$", content.decode(), re.MULTILINE)
    if not lines:
        raise ValueError("it lists no file")
    return {name: f"sha256:{digits}" for digits, name in lines}
