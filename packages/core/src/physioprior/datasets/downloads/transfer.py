"""Downloading files with pooch, which gives a file its name only after it has been verified."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar
from urllib.parse import urlsplit

import pooch
import requests
from rich import filesize, progress

from physioprior._utils.console import STDERR, say
from physioprior._utils.errors import format_count

Parsed = TypeVar("Parsed")

_TIMEOUT = 30.0  # seconds without data
_RETRIES = 3
_CHUNK_BYTES = 2**16
_MANY_FILES, _CONNECTIONS = 1000, 4  # small files spend most of their time on connecting


class DownloadError(OSError):
    """Its text is a clause that says what went wrong. ``status`` is HTTP's, if there was one."""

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
        say(f"The download is about {size}, in {format_count(len(missing), 'file')}.")
    if len(files) < _MANY_FILES:
        for file in files:
            _retrieve(file, progressbar=STDERR.is_terminal)
        return
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        retrieved, is_quiet = pool.map(_retrieve, files), not STDERR.is_terminal
        list(progress.track(retrieved, "", len(files), console=STDERR, disable=is_quiet))


def download_listing(url: str, parse: Callable[[bytes], Parsed]) -> Parsed:
    """A server's list of files. ``parse`` raises ValueError on a wrong answer."""
    with TemporaryDirectory() as folder:
        path = Path(folder, urlsplit(url).path.rpartition("/")[2])
        _retrieve(RemoteFile(url, path, validate=lambda answer: parse(answer.read_bytes())))
        return parse(path.read_bytes())


def _retrieve(file: RemoteFile, progressbar: bool = False) -> None:
    def downloader(url: str, temporary: str, fetcher: pooch.Pooch) -> None:
        path = Path(temporary)
        path.unlink()  # pooch's is private to one user, and a lab may share the data folder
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
    """Proxies and busy servers answer with a page, or with nothing, and a status of success."""
    with path.open("rb") as file:
        start = file.read(256).lower()
    if not start or b"<html" in start or b"<!doctype" in start:
        raise ValueError("it is empty, or a web page")
