"""Cells on this machine. Each job has its own process, so a crash is known to be its cell's."""

import os
import signal
import threading
import time
import traceback
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

import loky

from physioprior.errors import InputError
from physioprior.evaluation.predictions import Predictions
from physioprior.runs.cells import Cell, Material, run_cell
from physioprior.runs.pools import Failure

Attempts = Generator[tuple[Cell, Predictions | Failure], None, None]

_ENVIRONMENT = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or a grown process is restarted, without its data
}
_KILLED = Failure("Its process was killed twice, perhaps for lack of memory. Lower --jobs.")
_held: dict[int, Material] = {}  # in a job's process


def attempt(cell: Cell) -> Predictions | Failure:
    try:
        return run_cell(cell)
    except InputError as error:
        return Failure(str(error), is_mistake=True)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(
            f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"
        )


def without_material(cell: Cell) -> Cell:
    """For a process that holds the data already."""
    nothing: Any = None
    return replace(cell, material=nothing)


def next_cell(waiting: Sequence[Cell], last_fold: int | None, busy_folds: set[int]) -> Cell:
    """A job stays with its fold while it can, since a fold's models may share a warm-up."""
    return min(waiting, key=lambda cell: (cell.number != last_fold, cell.number in busy_folds))


class InProcess:
    size = 1

    def run(self, cells: Sequence[Cell]) -> Attempts:
        return ((cell, attempt(cell)) for cell in cells)


class Processes:
    def __init__(self, size: int) -> None:
        self.size = size

    def run(self, cells: Sequence[Cell]) -> Attempts:
        waiting, retried = list(cells), set[str]()
        jobs = [_Job() for _ in range(self.size)]
        running: dict[Future[Predictions | Failure], tuple[_Job, Cell]] = {}

        def feed(job: _Job, last_fold: int | None = None) -> None:
            if waiting:
                cell = next_cell(waiting, last_fold, {own.number for _, own in running.values()})
                waiting.remove(cell)
                running[job.start(cell)] = job, cell

        try:
            for job in jobs:
                feed(job)
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job, cell = running.pop(future)
                    try:
                        yield cell, future.result()
                    except BrokenExecutor:
                        job.stop()
                        if cell.key in retried:
                            yield cell, _KILLED
                        else:
                            retried.add(cell.key)
                            waiting.append(cell)
                    feed(job, cell.number)
        finally:
            for job in jobs:
                job.stop()


class _Job:
    """One process, which is sent each data set once."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._sent: set[int] = set()

    def start(self, cell: Cell) -> Future[Predictions | Failure]:
        if self._executor is None:
            self._executor = loky.ProcessPoolExecutor(
                1, initializer=_follow, initargs=(os.getpid(),), env=_ENVIRONMENT
            )
            self._sent = set()
        name = id(cell.material)
        material = None if name in self._sent else cell.material
        self._sent.add(name)
        try:
            return self._executor.submit(_run, without_material(cell), name, material)
        except BrokenExecutor:  # it died while it was idle
            self.stop()
            return self.start(cell)

    def stop(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._executor = None


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent or os.name == "nt":
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _run(cell: Cell, name: int, material: Material | None) -> Predictions | Failure:
    if material is not None:
        _held[name] = material
    return attempt(replace(cell, material=_held[name]))
