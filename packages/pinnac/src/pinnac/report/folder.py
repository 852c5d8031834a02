"""The folder beside a report, for the pages that do not fit into its main file."""

import os
import re
import shutil
import uuid
import weakref
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from physioprior._utils.atomic import write_atomically
from physioprior._utils.errors import InputError
from physioprior.models.outputs import OutputKind

REPORT_PAGE = OutputKind.starting_with(
    "an ECG report", rb"<!doctype html>.*<title>PINNAC: ECG report"
)

_PAGE_NAME = re.compile(r"(?P<recording>\d{4,})(-episodes-\d+)?\.html|index-\d+\.html")


def recording_page(number: int) -> str:
    return f"{number:04}.html"


def episodes_page(number: int, part: int) -> str:
    return f"{number:04}-episodes-{part}.html"


def index_page(part: int) -> str:
    return f"index-{part}.html"


class PageFolder:
    """New pages are staged in a hidden folder, so a failed run leaves the last report intact."""

    def __init__(self, report: Path) -> None:
        self._report, self._path = report, report.parent / f"{report.name}-pages"
        self._staging = report.parent / f".{uuid.uuid4().hex}.partial"
        self._staged: list[str] = []
        self._clean_up = weakref.finalize(self, shutil.rmtree, self._staging, ignore_errors=True)

    def link(self, name: str) -> str:
        """The link from the report's main file to a page."""
        return f"{quote(os.fsencode(self._path.name))}/{name}"

    def link_back(self) -> str:
        """The link from a page to the report's main file."""
        return f"../{quote(os.fsencode(self._report.name))}"

    def replaceable_pages(self, n_recordings: int) -> list[Path]:
        """The existing files that a report on this many recordings could replace."""
        if os.path.lexists(self._path) and not self._path.is_dir():
            return [self._path / recording_page(1)]  # so that the check fails before the work
        return [path for path, number in self._existing_pages().items() if number <= n_recordings]

    def stage(self, name: str, html: str) -> None:
        write_atomically(self._staging / name, html)
        self._staged.append(name)

    def publish(self, html: str) -> None:
        """Write the report's main file and the staged pages, and remove an earlier run's pages."""
        try:
            stale = [path for path in self._existing_pages() if _is_page(path)]
            if self._staged:
                self._path.mkdir(exist_ok=True)
            write_atomically(self._report, html)
            for path in stale:
                path.unlink()
            for name in self._staged:
                shutil.move(self._staging / name, self._path / name)
        except OSError as error:
            raise InputError(
                f"Cannot write the pages in {self._path}: {error.strerror}. Choose a writable "
                "place with free space."
            ) from error
        finally:
            self._clean_up()
        if stale:
            with suppress(OSError):  # it holds new pages, or the user's files
                self._path.rmdir()

    def _existing_pages(self) -> dict[Path, int]:
        """Each file that is named like a page → its recording's number, or 0 for the index."""
        try:
            matches = {path: _PAGE_NAME.fullmatch(path.name) for path in self._path.iterdir()}
        except OSError:
            return {}
        return {path: int(match["recording"] or 0) for path, match in matches.items() if match}


def _is_page(path: Path) -> bool:
    try:
        return path.is_file() and REPORT_PAGE.recognises(path)
    except OSError:
        return False
