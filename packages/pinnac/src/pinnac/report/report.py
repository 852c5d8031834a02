"""A report on one recording or on thousands."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from physioprior.atomic import write_atomically
from physioprior.commands.outputs import OutputKind
from pinnac.ecg.lead import Lead
from pinnac.report.page import chapter_of, render
from pinnac.rhythm.analysis import Analysis

_PAGE = OutputKind.starting_with("an ECG report", rb"<!doctype html>.*<title>PINNAC: ECG report")


class Report:
    """Call ``add`` for each recording, and then ``write``. ``notes`` are about the model."""

    def __init__(self, path: Path, model_file: Path | None, notes: Sequence[str]) -> None:
        self._path, self._model_file, self._notes = path, model_file, notes
        self._chapters: list[dict[str, Any]] = []

    @staticmethod
    def outputs(path: Path, number_of_files: int) -> list[tuple[Path, OutputKind]]:
        """The files that a report at ``path`` could replace, for ``check_outputs``."""
        return [(path, _PAGE)]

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
        self._chapters.append(chapter_of(analysis, leads[0]))

    def write(self) -> None:
        """Without any recording, an earlier report stays."""
        if self._chapters:
            write_atomically(self._path, render(self._chapters, self._model_file, self._notes))
