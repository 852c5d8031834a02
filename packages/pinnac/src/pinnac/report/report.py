"""A report on one recording or on thousands: which parts go on which page."""

import datetime
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from physioprior._utils.escaping import printable
from physioprior.models.outputs import OutputKind
from pinnac.ecg.lead import Lead
from pinnac.report.chapter import build_chapter
from pinnac.report.episode_list import EpisodeTable
from pinnac.report.folder import REPORT_PAGE, PageFolder, episodes_page, index_page, recording_page
from pinnac.report.index import IndexRow, index_row
from pinnac.report.rendering import render
from pinnac.rhythm.analysis import Analysis

Chapter = dict[str, Any]
Part = TypeVar("Part", EpisodeTable, IndexRow)

_MAX_PAGE_BYTES = 4_900_000  # of a page's content, which leaves room for its frame within 5 MB
_MAX_CHAPTERS = 10  # recordings on one page


class Report:
    """An HTML report. Call ``add`` for each recording, and then ``write``.

    A few recordings share one self-contained page at ``path``. If they are more than ten, or would
    exceed 5 MB, ``path`` is an index, and each has a page in the folder ``{path}-pages``. A list of
    episodes that is too long for its page goes there too. ``notes`` are about the model.
    """

    def __init__(self, path: Path, model_file: Path | None, notes: Sequence[str]) -> None:
        self._folder = PageFolder(path)
        self._model_values = {
            "model": model_file and printable(str(model_file)),
            "model_notes": [printable(note) for note in notes],
        }
        self._rows: list[IndexRow] = []
        self._pending: list[Chapter] = []  # kept while they may still share one page
        self._has_index = False

    @staticmethod
    def outputs(path: Path, n_recordings: int) -> list[tuple[Path, OutputKind]]:
        """The files that a report at ``path`` could replace, for ``check_outputs``."""
        pages = [path, *PageFolder(path).replaceable_pages(n_recordings)]
        return [(page, REPORT_PAGE) for page in pages]

    def add(
        self,
        analysis: Analysis,
        leads: Sequence[Lead],
        *,
        start_time: datetime.time | None = None,
        notes: Sequence[str] = (),
        labels_from: str | None = None,
    ) -> None:
        """Add a recording. ``leads`` are filtered, with the best first.

        ``notes`` come from reading and analysing the file. ``labels_from`` names the annotation
        file that gave the beats and their labels.
        """
        number = len(self._rows) + 1
        link = self._folder.link(recording_page(number))
        self._rows.append(index_row(analysis, link, has_notes=bool(notes)))
        chapter = build_chapter(analysis, leads, start_time, is_one_of_many=self._has_index)
        chapter |= {
            "number": number,
            "notes": [printable(note) for note in notes],
            "labels_from": labels_from and printable(labels_from),
            "episode_pages": [],
        }
        if chapter["episode_tables"] and not self._fits_one_page([chapter]):
            self._move_episodes(chapter)
        self._pending.append(chapter)
        if number > 1 and not self._has_index:
            self._has_index = number > _MAX_CHAPTERS or not self._fits_one_page(self._pending)
        if self._has_index:
            self._stage_pending()

    def write(self) -> None:
        """Write the report. If no recording was added, an earlier report is left in place."""
        if self._rows:
            html = self._render_index() if self._has_index else self._render_page(self._pending)
            self._folder.publish(html)

    def _stage_pending(self) -> None:
        """Give each pending chapter its own page in the folder."""
        while self._pending:
            chapter = self._pending.pop()
            if chapter["is_whole"]:
                chapter["trends"] = {}  # later chapters of this length are built without charts
            html = self._render_page([chapter], in_folder=True)
            self._folder.stage(recording_page(chapter["number"]), html)

    def _render_page(self, chapters: Sequence[Chapter], *, in_folder: bool = False) -> str:
        back = self._folder.link_back() if in_folder else None
        to_folder = "" if in_folder else self._folder.link("")
        return render(
            "page", chapters=chapters, back=back, to_folder=to_folder, **self._model_values
        )

    def _fits_one_page(self, chapters: Sequence[Chapter]) -> bool:
        return len(self._render_page(chapters).encode()) <= _MAX_PAGE_BYTES

    def _move_episodes(self, chapter: Chapter) -> None:
        """Move the list of episodes from the chapter to separate pages."""
        for part, tables in enumerate(_paginate(chapter["episode_tables"]), 1):
            name = episodes_page(chapter["number"], part)
            back = self._folder.link_back()
            self._folder.stage(name, render("episodes", chapter=chapter, tables=tables, back=back))
            chapter["episode_pages"].append((name, tables[0].first_onset, tables[-1].last_onset))
        chapter["episode_tables"] = []

    def _render_index(self) -> str:
        """Return the first page of the index, and stage any further ones."""
        pages = _paginate(sorted(self._rows, key=lambda row: row.rank))
        names = [index_page(part) for part in range(2, len(pages) + 1)]
        values = self._model_values | {
            "rhythms": Counter(row.rhythm for row in self._rows),
            "grave": sum(row.is_grave for row in self._rows),
            "parts": [self._folder.link_back().removeprefix("../"), *map(self._folder.link, names)],
        }
        for part, (name, rows) in enumerate(zip(names, pages[1:], strict=True), 2):
            self._folder.stage(name, render("index", rows=rows, part=part, **values))
        return render("index", rows=pages[0], part=1, **values)


def _paginate(parts: Sequence[Part]) -> list[list[Part]]:
    """Split the parts, in order, into pages within the size limit."""
    pages: list[list[Part]] = []
    free_bytes = 0
    for part in parts:
        size = len(part.html.encode()) + 1  # with its line break
        if size > free_bytes:
            pages.append([])
            free_bytes = _MAX_PAGE_BYTES
        pages[-1].append(part)
        free_bytes -= size
    return pages
