"""Downloading and unpacking files from PhysioNet, figshare and plain URLs.

Transfers go through pooch, which gives a file its name only after it has been verified.
"""

import contextlib
import importlib
import itertools
import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import TypeVar
from urllib.parse import urlsplit

import pooch
import requests
from rich import filesize, progress

from physioprior._utils.console import STDERR, log
from physioprior._utils.errors import format_count, format_list

Parsed = TypeVar("Parsed")

_PHYSIONET = "https://physionet.org/files"
_FIGSHARE = "https://api.figshare.com/v2"
_TIMEOUT = 30.0  # seconds without data
_RETRIES = 3
_CHUNK_BYTES = 2**16
# Small files spend most of their time on connecting, so many files share several connections.
_MANY_FILES, _CONNECTIONS = 1000, 4


class DownloadError(OSError):
    """The message is a clause that gives the cause. `status` is the HTTP status, if any."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


@dataclass(frozen=True)
class RemoteFile:
    url: str
    path: Path
    known_hash: str | None = None  # in pooch's form, such as "md5:…"
    size: float = 0  # in bytes, exact or estimated
    validate: Callable[[Path], object] | None = None  # raises ValueError on a wrong file


def download(files: Sequence[RemoteFile]) -> None:
    """Download the files that are missing or have the wrong checksum."""
    if missing := [file for file in files if not file.path.exists()]:
        size = filesize.decimal(round(sum(file.size for file in missing)))
        log(f"The download is about {size}, in {format_count(len(missing), 'file')}.")
    if len(files) < _MANY_FILES:
        for file in files:
            _retrieve(file, progressbar=STDERR.is_terminal)
        return
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        results, is_quiet = pool.map(_retrieve, files), not STDERR.is_terminal
        list(progress.track(results, "", len(files), console=STDERR, disable=is_quiet))


def _download_listing(url: str, parse: Callable[[bytes], Parsed]) -> Parsed:
    """Download and parse a server's list of files. `parse` raises ValueError on a wrong answer."""
    with TemporaryDirectory() as folder:
        path = Path(folder, urlsplit(url).path.rpartition("/")[2])
        _retrieve(RemoteFile(url, path, validate=lambda answer: parse(answer.read_bytes())))
        return parse(path.read_bytes())


def _retrieve(file: RemoteFile, progressbar: bool = False) -> None:
    def downloader(url: str, temporary: str, fetcher: pooch.Pooch) -> None:
        path = Path(temporary)
        path.unlink()  # pooch's file is private to one user, but a lab may share the data folder
        pooch.HTTPDownloader(progressbar, _CHUNK_BYTES, timeout=_TIMEOUT)(url, temporary, fetcher)
        if file.known_hash is None:
            _check_not_web_page(path)
        if file.validate:
            file.validate(path)

    name, host = file.path.name, urlsplit(file.url).hostname
    pooch.get_logger().setLevel("WARNING")
    fetcher = pooch.Pooch(file.path.parent, "", {name: file.known_hash}, {name: file.url}, _RETRIES)
    try:
        fetcher.fetch(name, downloader=downloader)
    except requests.HTTPError as error:
        status = error.response.status_code
        raise DownloadError(f"{file.url} gives the status {status}", status) from error
    except requests.exceptions.SSLError as error:
        raise DownloadError(f"no secure connection to {host} can be made ({error})") from error
    except requests.RequestException as error:
        raise DownloadError(f"{host} cannot be reached, or the transfer stalls") from error
    except ValueError as error:
        cause = "with the wrong checksum" if file.known_hash else f"damaged ({error})"
        raise DownloadError(f"{name} arrives {cause}") from error


def _check_not_web_page(path: Path) -> None:
    """Proxies and busy servers may report success, but send a web page or nothing."""
    with path.open("rb") as file:
        start = file.read(256).lower()
    if not start or b"<html" in start or b"<!doctype" in start:
        raise ValueError("it is empty, or a web page")


# PhysioNet


def download_physionet(project: str, names: Sequence[str], folder: Path, megabytes: float) -> None:
    """Download files from version 1.0.0 of a project. `megabytes` is their total size."""
    url = f"{_PHYSIONET}/{project}/1.0.0"
    try:
        checksums = _download_listing(f"{url}/SHA256SUMS.txt", _parse_checksums)
    except DownloadError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        checksums = {}
    _download_under(url, {name: checksums.get(name) for name in names}, folder, megabytes)
    if unchecked := [name for name in names if name not in checksums]:
        warnings.warn(f"PhysioNet gives no checksum for {format_list(unchecked, 3)}.", stacklevel=2)


def download_physionet_matching(
    release: str, is_wanted: Callable[[str], object], folder: Path, megabytes: float
) -> None:
    """Download the wanted files of a release, such as `"ptb-xl/1.0.3"`.

    The paths come from the server's list of checksums, so `is_wanted` must refuse `..`.
    """
    url = f"{_PHYSIONET}/{release}"
    checksums = _download_listing(f"{url}/SHA256SUMS.txt", _parse_checksums)
    wanted = {name: checksum for name, checksum in checksums.items() if is_wanted(name)}
    _download_under(url, wanted, folder, megabytes)


def _download_under(
    url: str, hashes: Mapping[str, str | None], folder: Path, megabytes: float
) -> None:
    size = 1e6 * megabytes / max(len(hashes), 1)
    download([RemoteFile(f"{url}/{name}", folder / name, hashes[name], size) for name in hashes])


def _parse_checksums(content: bytes) -> dict[str, str]:
    lines = re.findall(r"^([0-9a-f]{64}) +\*?(\S.*?)\s*$", content.decode(), re.MULTILINE)
    if not lines:
        raise ValueError("it lists no file")
    return {name: f"sha256:{digits}" for digits, name in lines}


# figshare


def download_figshare(
    article: str, folder: Path, needed: Sequence[str], optional: Sequence[str] = ()
) -> None:
    """Download and unpack the files whose names match a pattern. Each needed pattern must match.

    `article` is the article's number, followed by `/versions/N` for one version.
    """
    listed = _list_figshare(article, folder)

    def matching(pattern: str) -> list[RemoteFile]:
        return [file for file in listed if re.fullmatch(pattern, file.path.name, re.IGNORECASE)]

    if missing := [pattern.replace("\\", "") for pattern in needed if not matching(pattern)]:
        n_files = format_count(len(listed), "file")
        raise DownloadError(f"figshare lists {n_files}, without {format_list(missing, 3)}")
    matches = (file for pattern in (*optional, *needed) for file in matching(pattern))
    chosen = list(dict.fromkeys(matches))
    if any(file.path.suffix.lower() == ".rar" for file in chosen):
        _import_libarchive()  # fail before a long download, and not after it
    download(chosen)
    for file in chosen:
        unpack(file.path)


def _list_figshare(article: str, folder: Path) -> list[RemoteFile]:
    """List an article's files page by page. pooch's own reader sees only the first ten."""
    files: list[RemoteFile] = []
    for number in itertools.count(1):
        url = f"{_FIGSHARE}/articles/{article}/files?page={number}&page_size=100"
        page = _download_listing(url, lambda content: _parse_figshare_page(content, folder))
        new_files = [file for file in page if file not in files]
        if not new_files:  # a short page is not the end, since the server may ignore page_size
            break
        files += new_files
    return files


def _parse_figshare_page(content: bytes, folder: Path) -> list[RemoteFile]:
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


# Archives


def unpack(archive: Path) -> None:
    """Extract a ZIP or RAR archive into its folder, and delete it. Other files are left alone."""
    if archive.suffix.lower() == ".zip":
        try:
            with zipfile.ZipFile(archive) as opened:
                opened.extractall(archive.parent)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            archive.unlink()
            raise DownloadError(f"{archive.name} arrived damaged") from error
        archive.unlink()
    elif archive.suffix.lower() == ".rar":
        libarchive = _import_libarchive()
        try:
            with contextlib.chdir(archive.parent), libarchive.file_reader(archive.name) as entries:
                # extract_file fails on the folder entries of RAR 5. Files create their own folders.
                libarchive.extract.extract_entries(entry for entry in entries if entry.isfile)
        except libarchive.ArchiveError as error:
            raise DownloadError(f"{archive} cannot be unpacked ({error.msg})") from error
        archive.unlink()


def _import_libarchive() -> ModuleType:
    try:
        return importlib.import_module("libarchive")
    except (ImportError, OSError, AttributeError, TypeError) as error:  # the type varies by system
        raise DownloadError(
            "it is a RAR archive, which needs the system library libarchive. Install that, from "
            "conda or as Debian's libarchive-tools"
        ) from error
