"""The entry points that ``Report`` replaces."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pinnac.report import Report
from pinnac.report.chapter import chapter as _chapter
from pinnac.rhythm.analysis import Analysis


def chapter(analysis: Analysis, labelled: Any) -> dict[str, Any]:
    extras: dict[str, Any] = {"notes": [], "labels_from": None, "episode_pages": []}
    return _chapter(analysis, [labelled.lead], None, is_one_of_many=False) | extras


def render(chapters: Sequence[dict[str, Any]], model: Path | None, notes: Sequence[str]) -> str:
    numbered = [values | {"number": number} for number, values in enumerate(chapters, 1)]
    return Report(Path("report"), model, notes)._page(numbered)
