"""The files of a figshare article."""

import json
import re
from collections.abc import Sequence
from functools import partial
from itertools import count
from pathlib import Path

from physioprior.datasets.downloads.archives import rar_readers, unpack
from physioprior.datasets.downloads.transfer import Failed, Remote, fetch, read
from physioprior.errors import counted, listing

_API = "https://api.figshare.com/v2"


def fetch_from_figshare(
    article: str, folder: Path, needed: Sequence[str], optional: Sequence[str] = ()
) -> None:
    """Fetch and unpack the files whose names match a pattern. Each ``needed`` one must have a file.

    ``article`` is its number, with ``/versions/N`` for one version.
    """
    listed = _files(article, folder)

    def matching(pattern: str) -> list[Remote]:
        return [own for own in listed if re.fullmatch(pattern, own.path.name, re.IGNORECASE)]

    if absent := [pattern.replace("\\", "") for pattern in needed if not matching(pattern)]:
        raise Failed(f"figshare lists {counted(len(listed), 'file')}, without {listing(absent, 3)}")
    chosen = [*dict.fromkeys(own for pattern in (*optional, *needed) for own in matching(pattern))]
    if any(own.path.suffix.lower() == ".rar" for own in chosen):
        rar_readers()  # before the wait
    fetch(chosen)
    for remote in chosen:
        unpack(remote.path)


def _files(article: str, folder: Path) -> list[Remote]:
    """The article's own record holds only its first ten. A page may be shorter than we ask for."""
    found: dict[Remote, None] = {}
    for page in count(1):
        address = f"{_API}/articles/{article}/files?page={page}&page_size=100"
        new = [own for own in read(address, partial(_page, folder)) if own not in found]
        if not new:
            break
        found |= dict.fromkeys(new)
    return list(found)


def _page(folder: Path, content: bytes) -> list[Remote]:
    files = json.loads(content)
    if not isinstance(files, list):
        raise TypeError("it is no list of files")
    return [
        Remote(
            file["download_url"],
            folder / Path(file["name"]).name,
            ("md5", digits)
            if (digits := file.get("computed_md5") or file.get("supplied_md5"))
            else None,
            file.get("size") or None,
        )
        for file in files
    ]
