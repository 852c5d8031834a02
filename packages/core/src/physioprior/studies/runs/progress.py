"""A study's progress and notes."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Self

from rich import progress

from physioprior._utils.console import STDERR, say

_MOST_ALIKE = 3


def without_repeats(notes: Iterable[str]) -> list[str]:
    """Folds repeat a note with other numbers in it. Of many such, the first stands for all."""
    alike = defaultdict(list)
    for note in dict.fromkeys(notes):
        model, _, text = note.partition(": ")
        alike[model, re.sub(r"\b\d+\b", "", text)].append(note)
    return [
        note
        for similar in alike.values()
        for note in (
            [f"{similar[0]} The cells' files hold {len(similar) - 1} more notes like this."]
            if len(similar) > _MOST_ALIKE
            else similar
        )
    ]


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """A bar in a terminal, and a line per cell in a log. ``models`` names each cell's row."""

    def __init__(self, models: Sequence[str], jobs: int) -> None:
        self._waiting, self._total, self._jobs = Counter(models), len(models), jobs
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
        self._task = self._bar.add_task("timing the first cells", total=self._total)

    def __enter__(self) -> Self:
        say(f"Running {self._total} cells, {self._jobs} at a time.")
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def seconds_left(self) -> float | None:
        """None until each waiting model has been timed: they differ a hundredfold."""
        waiting = +self._waiting
        if any(model not in self._times for model in waiting):
            return None
        return sum(count * median(self._times[m]) for m, count in waiting.items()) / self._jobs

    def failed(self, model: str, place: str) -> None:
        self._waiting[model] -= 1
        self._bar.update(self._task, advance=1)
        say(f"[{self._total - self._waiting.total()}/{self._total}] {model}, {place}: failed")

    def finished(self, model: str, place: str, seconds: float) -> None:
        self._waiting[model] -= 1
        self._times[model].append(seconds)
        left = self.seconds_left()
        estimate = "timing the first cells" if left is None else f"about {duration(left)} left"
        self._bar.update(self._task, advance=1, description=estimate)
        if self._bar.disable:
            count = f"{self._total - self._waiting.total()}/{self._total}"
            say(f"[{count}] {model}, {place}: {duration(seconds)}; {estimate}")
