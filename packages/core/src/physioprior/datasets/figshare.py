"""Finding a data set that figshare holds, and fetching it where it is absent."""

import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pooch
import requests

from physioprior.datasets.request import Request, downloading, is_unfinished

_API = "https://api.figshare.com/v2/articles"
_TIMEOUT = 60  # seconds without an answer


@dataclass(frozen=True)
class Article:
    name: str  # the data set's, and that of its folder after a download
    number: str  # with /versions/N for one version
    subjects: Sequence[str]
    wanted: str  # a pattern for the names of the files to fetch
    find: Callable[[Path], Path | None]  # the folder of signals at or under a place
    layout: Callable[[Path], str]  # says where under a place to put which files

    def locate(self, request: Request) -> Path:
        roots = request.folders()
        for root in roots:
            if folder := self.find(root):
                return self._download(root, request) if is_unfinished(root, self.name) else folder
        return self._download(roots[0], request)

    def _download(self, root: Path, request: Request) -> Path:
        request.check_downloads(root, self.layout(root))
        with downloading(
            self.name, self.subjects, root, self.layout(root), lambda: self.find(root)
        ):
            try:
                self._fetch(root / self.name)
            except (KeyError, TypeError, zipfile.BadZipFile) as error:
                raise ValueError("figshare's answer is not as expected") from error
            if not (folder := self.find(root)):
                raise FileNotFoundError
        return folder

    def _fetch(self, folder: Path) -> None:
        """Files that match their checksums are not fetched again."""
        answer = requests.get(f"{_API}/{self.number}", timeout=_TIMEOUT)
        answer.raise_for_status()
        for file in answer.json()["files"]:
            name = Path(file["name"]).name
            if not re.fullmatch(self.wanted, name, re.IGNORECASE):
                continue
            checksum = f"md5:{file['computed_md5']}" if file.get("computed_md5") else None
            downloader = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT)
            pooch.retrieve(file["download_url"], checksum, name, folder, downloader=downloader)
            if name.lower().endswith(".zip"):
                with zipfile.ZipFile(folder / name) as archive:
                    archive.extractall(folder)
