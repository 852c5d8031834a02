"""The files of a figshare article. pooch's own reader of figshare sees only the first ten."""

import json
import re
from collections.abc import Sequence
from functools import partial
from itertools import count
from pathlib import Path

from physioprior._utils.errors import format_count, format_list
from physioprior.datasets.downloads.archives import check_can_unpack, unpack
from physioprior.datasets.downloads.transfer import (
    DownloadError,
    RemoteFile,
    download,
    download_listing,
)

_API = "https://api.figshare.com/v2"


def download_figshare(
    article: str, folder: Path, needed: Sequence[str], optional: Sequence[str] = ()
) -> None:
    """Download and unpack the files whose names match a pattern. Each ``needed`` one must match.

    ``article`` is its number, with ``/versions/N`` for one version.
    """
    listed = _list_files(article, folder)

    def matching(pattern: str) -> list[RemoteFile]:
        return [file for file in listed if re.fullmatch(pattern, file.path.name, re.IGNORECASE)]

    if missing := [pattern.replace("\\", "") for pattern in needed if not matching(pattern)]:
        n_files = format_count(len(listed), "file")
        raise DownloadError(f"figshare lists {n_files}, without {format_list(missing, 3)}")
    matches = (file for pattern in (*optional, *needed) for file in matching(pattern))
    chosen = list(dict.fromkeys(matches))
    for file in chosen:
        check_can_unpack(file.path)
    download(chosen)
    for file in chosen:
        unpack(file.path)


def _list_files(article: str, folder: Path) -> list[RemoteFile]:
    """A page may be shorter than requested, so only one without new files ends the list."""
    files: list[RemoteFile] = []
    for number in count(1):
        url = f"{_API}/articles/{article}/files?page={number}&page_size=100"
        page = download_listing(url, partial(_parse_page, folder))
        if not (new := [file for file in page if file not in files]):
            break
        files += new
    return files


def _parse_page(folder: Path, content: bytes) -> list[RemoteFile]:
    files = []
    try:
        for entry in json.loads(content):
            path = folder / Path(entry["name"]).name
            md5 = entry.get("computed_md5") or entry.get("supplied_md5")
            known_hash = f"md5:{md5}" if md5 else None
            files.append(RemoteFile(entry["download_url"], path, known_hash, entry["size"]))
    except (KeyError, TypeError) as error:
        raise ValueError("it is no list of files") from error
    return files
