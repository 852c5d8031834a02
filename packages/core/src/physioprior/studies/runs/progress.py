"""Showing a study's progress and notes."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Self

from rich import progress

from physioprior._utils.console import STDERR, format_duration, log
from physioprior.evaluation.predictions import group_by

_MAX_SIMILAR_NOTES = 3
_NO_ESTIMATE = "timing the first cells"


def merge_similar_notes(notes: Iterable[str]) -> list[str]:
    """Of many notes "model: text" that differ only in the text's numbers, keep the first."""

    def without_numbers(note: str) -> tuple[str, str]:
        model, _, text = note.partition(": ")
        return model, re.sub(r"\b\d+\b", "", text)

    merged = []
    for group in group_by(dict.fromkeys(notes), without_numbers).values():
        summary = f"{group[0]} The cells' files hold {len(group) - 1} more notes like this."
        merged += [summary] if len(group) > _MAX_SIMILAR_NOTES else group
    return merged


class Progress:
    """A bar in a terminal, and a line per cell in a log.

    `labels` has one entry for each cell. Cells with the same label are taken to be equally slow.
    """

    def __init__(self, labels: Sequence[str], jobs: int) -> None:
        self._waiting, self._total, self._jobs = Counter(labels), len(labels), jobs
        self._times: dict[str, list[float]] = defaultdict(list)
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}"),
            console=STDERR,
            transient=True,
            disable=not STDERR.is_terminal,
        )
        self._task = self._bar.add_task(_NO_ESTIMATE, total=self._total)

    def __enter__(self) -> Self:
        log(f"Running {self._total} cells, {self._jobs} at a time.")
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def seconds_left(self) -> float | None:
        """None until each waiting label has been timed, since models differ a hundredfold."""
        waiting = +self._waiting  # drops the counts of zero
        if any(label not in self._times for label in waiting):
            return None
        return sum(n * median(self._times[label]) for label, n in waiting.items()) / self._jobs

    def advance(self, label: str, fold_name: str, seconds: float | None) -> None:
        """Count a cell that took so many `seconds`, or that failed if that is None."""
        self._waiting[label] -= 1
        self._bar.advance(self._task)
        prefix = f"[{self._total - self._waiting.total()}/{self._total}] {label}, {fold_name}"
        if seconds is None:
            log(f"{prefix}: failed")
            return
        self._times[label].append(seconds)
        left = self.seconds_left()
        estimate = _NO_ESTIMATE if left is None else f"about {format_duration(left)} left"
        self._bar.update(self._task, description=estimate)
        if self._bar.disable:
            log(f"{prefix}: {format_duration(seconds)}; {estimate}")
