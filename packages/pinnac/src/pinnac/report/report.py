"""A report on one recording or on thousands: which parts go on which page."""

import datetime
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from physioprior._utils.escaping import printable
from physioprior.models.outputs import OutputKind
from pinnac.ecg.lead import Lead
from pinnac.report.chapter import chapter
from pinnac.report.episode_list import EpisodeTable
from pinnac.report.folder import PAGE, PageFolder, episodes_page, index_page, recording_page
from pinnac.report.index import IndexRow, index_row
from pinnac.report.rendering import render
from pinnac.rhythm.analysis import Analysis

Chapter = dict[str, Any]
Part = TypeVar("Part", EpisodeTable, IndexRow)

_MOST_BYTES = 4_900_000  # of a page's content, which leaves room for its frame within 5 MB
_MOST_CHAPTERS = 10  # recordings on one page


class Report:
    """Call ``add`` for each recording, and then ``write``. ``notes`` are about the model.

    A few recordings share one self-contained page at ``path``. If they are more than ten, or would
    exceed 5 MB, ``path`` is an index, and each has a page in the folder ``{path}-pages``. A list of
    episodes that is too long for its page goes there too.
    """

    def __init__(self, path: Path, model_file: Path | None, notes: Sequence[str]) -> None:
        self._folder = PageFolder(path)
        self._frame = {
            "model": model_file and printable(str(model_file)),
            "model_notes": [*map(printable, notes)],
        }
        self._rows: list[IndexRow] = []
        self._held: list[Chapter] = []  # while they may still share one page
        self._has_index = False

    @staticmethod
    def outputs(path: Path, number_of_files: int) -> list[tuple[Path, OutputKind]]:
        """The files that a report at ``path`` could replace, for ``check_outputs``."""
        return [(page, PAGE) for page in (path, *PageFolder(path).at_risk(number_of_files))]

    def add(
        self,
        analysis: Analysis,
        leads: Sequence[Lead],
        *,
        start_time: datetime.time | None = None,
        notes: Sequence[str] = (),
        labels_from: str | None = None,
    ) -> None:
        """``leads`` are filtered, with the best first, and ``notes`` are the file reader's.

        ``labels_from`` names the annotation file that gave the beats and their labels.
        """
        number = len(self._rows) + 1
        link = self._folder.link(recording_page(number))
        self._rows.append(index_row(analysis, link, has_notes=bool(notes)))
        added = chapter(analysis, leads, start_time, is_one_of_many=self._has_index) | {
            "number": number,
            "notes": [*map(printable, notes)],
            "labels_from": labels_from and printable(labels_from),
            "episode_pages": [],
        }
        if added["episode_tables"] and not self._fit([added]):
            self._move_episodes(added)
        self._held.append(added)
        if number > 1 and not self._has_index:
            self._has_index = number > _MOST_CHAPTERS or not self._fit(self._held)
        while self._has_index and self._held:
            held = self._held.pop()
            if held["is_whole"]:
                held["trends"] = {}  # like the pages that follow
            self._folder.stage(recording_page(held["number"]), self._page([held], in_folder=True))

    def write(self) -> None:
        """Without any recording, an earlier report stays."""
        if self._rows:
            self._folder.publish(self._index() if self._has_index else self._page(self._held))

    def _page(self, chapters: Sequence[Chapter], *, in_folder: bool = False) -> str:
        back = self._folder.link_back() if in_folder else None
        to_folder = "" if in_folder else self._folder.link("")
        return render("page", chapters=chapters, back=back, to_folder=to_folder, **self._frame)

    def _fit(self, chapters: Sequence[Chapter]) -> bool:
        return len(self._page(chapters).encode()) <= _MOST_BYTES

    def _move_episodes(self, chapter: Chapter) -> None:
        """From the chapter to pages of their own."""
        for part, tables in enumerate(_in_pages(chapter["episode_tables"]), 1):
            name = episodes_page(chapter["number"], part)
            back = self._folder.link_back()
            self._folder.stage(name, render("episodes", chapter=chapter, tables=tables, back=back))
            chapter["episode_pages"].append((name, tables[0].first_onset, tables[-1].last_onset))
        chapter["episode_tables"] = []

    def _index(self) -> str:
        """The index's first page. Any further ones are staged."""
        pages = _in_pages(sorted(self._rows, key=lambda row: row.rank))
        names = [index_page(part) for part in range(2, len(pages) + 1)]
        values = self._frame | {
            "rhythms": Counter(row.rhythm for row in self._rows),
            "grave": sum(row.is_grave for row in self._rows),
            "parts": [self._folder.link_back().removeprefix("../"), *map(self._folder.link, names)],
        }
        for part, (name, rows) in enumerate(zip(names, pages[1:], strict=True), 2):
            self._folder.stage(name, render("index", rows=rows, part=part, **values))
        return render("index", rows=pages[0], part=1, **values)


def _in_pages(parts: Sequence[Part]) -> list[list[Part]]:
    pages: list[list[Part]] = []
    room = 0
    for part in parts:
        size = len(part.html.encode()) + 1  # with its line break
        if size > room:
            pages.append([])
            room = _MOST_BYTES
        pages[-1].append(part)
        room -= size
    return pages
