"""Timing two things in one run, and holding their ratio to a requirement."""

import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil


class Median(float):
    """It remembers each round's value, also when it is scaled."""

    rounds: list[float]

    def __new__(cls, rounds: Iterable[float]) -> Self:
        median = super().__new__(cls, statistics.median(values := list(rounds)))
        median.rounds = values
        return median

    def __rmul__(self, factor: float) -> "Median":
        return Median(factor * value for value in self.rounds)


@dataclass(frozen=True)
class Ratio:
    """How many times less ``ours`` costs than ``peer``."""

    name: str
    ours: float
    peer: float
    unit: str
    required: float

    @property
    def value(self) -> float:
        return self.peer / self.ours

    @property
    def spread(self) -> str:
        """The quartiles of the rounds' own ratios; of fewer than five, the extremes."""
        ours, peer = (getattr(cost, "rounds", ()) for cost in (self.ours, self.peer))
        if not 1 < len(ours) == len(peer):
            return ""
        each = sorted(theirs / our_cost for our_cost, theirs in zip(ours, peer, strict=True))
        low, *_, high = statistics.quantiles(each) if len(each) > 4 else each
        return f"{low:.3g} to {high:.3g}"


def median_seconds(*tasks: Callable[[], object], rounds: int, untimed: int = 1) -> list[Median]:
    """Each task's median time. They take turns, so that a busy moment hits all alike.

    ``untimed`` calls precede each timed one. Without them, a task pays for the allocator's handing
    back the memory that the previous task freed, which glibc spreads over several calls.
    """
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, task_times in zip(tasks, times, strict=True):
            for _ in range(untimed):
                task()
            started = time.perf_counter()
            task()
            task_times.append(time.perf_counter() - started)
    return [Median(task_times) for task_times in times]


def peak_megabytes(task: Callable[[], object]) -> tuple[float, float]:
    """The process's resident memory before ``task``, and its peak during it."""
    process, finished = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    task()
    finished.set()
    return sizes[0] / 1e6, max(sizes) / 1e6


def run(name: str, *arguments: object) -> float:
    """The command's peak memory in MB. A small process starts it, since a child inherits a peak."""
    command = [str(Path(sys.executable).with_name(name)), *map(str, arguments)]
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = float(subprocess.check_output([sys.executable, "-c", watcher, *command]))
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def report(ratios: Iterable[Ratio]) -> bool:
    """Print the ratios as they come, and return whether all hold."""
    print(f"{'':44}{'ours':>12}{'peer':>12}{'ratio':>8}{'spread':>15}{'required':>10}")
    held = True
    for r in ratios:
        held &= r.value >= r.required
        costs = f"{r.ours:>9.4g} {r.unit:2}{r.peer:>9.4g} {r.unit:2}"
        verdict = "ok" if r.value >= r.required else "SHORT"
        print(f"{r.name:44}{costs}{r.value:>7.2f}x{r.spread:>15}{r.required:>9g}x  {verdict}")
        sys.stdout.flush()
    return held
