"""Cells on this machine."""

import traceback
from collections.abc import Container, Generator, Sequence
from dataclasses import replace
from multiprocessing.connection import wait
from pathlib import Path
from pickle import PickleBuffer
from typing import Any

from physioprior.errors import InputError
from physioprior.evaluation.predictions import Predictions
from physioprior.runs import provenance
from physioprior.runs.cells import Cell, run_cell
from physioprior.runs.pools import Failure
from physioprior.runs.pools.gpus import use_own_gpu
from physioprior.runs.pools.jobs import Job, make_ready, next_job
from physioprior.runs.pools.parcels import Packing, Parcel, Unpacking

Attempts = Generator[tuple[Cell, Predictions | Failure], None, None]

_KILLED = Failure("Its process was killed twice, perhaps for lack of memory. Lower --jobs.")
_GLANCE = 0.5  # seconds: on Windows, Ctrl-C does not end a wait without a limit
_unpacking = Unpacking()  # in a job's process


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


def attempt_in_job(cell: Cell) -> Predictions | Failure:
    """In one of several processes."""
    if cell.estimator.get_params().get("device") == "cuda":
        use_own_gpu()
    return attempt(cell)


def without_material(cell: Cell) -> Cell:
    """For a process that holds the data already."""
    nothing: Any = None
    return replace(cell, material=nothing)


def next_cell(
    waiting: Sequence[Cell], last_fold: int | None, running: Sequence[Cell], tried: Container[str]
) -> Cell:
    """A job stays with its fold while it can, since a fold's models may share a warm-up.

    But a model's first cell may compile kernels, so its others wait while there is other work.
    """
    busy, starting = {own.number for own in running}, {own.model.name for own in running}

    def reluctance(cell: Cell) -> tuple[bool, ...]:
        is_starting = cell.model.name in starting and cell.model.name not in tried
        return is_starting, cell.number != last_fold, cell.number in busy

    return min(waiting, key=reluctance)


class Here:
    _has_gpu = False

    def machines(self, device: str, packages: list[str]) -> list[dict[str, Any]]:
        machine = provenance.machine(device, packages)
        self._has_gpu = machine["device"] != "cpu"
        return [machine]

    def pool(self, jobs: int) -> "InProcess | Processes":
        make_ready(jobs if jobs > 1 else 0, self._has_gpu)
        return Processes(jobs) if jobs > 1 else InProcess()

    def close(self) -> None:
        make_ready(0)


class InProcess:
    size = 1

    def run(self, cells: Sequence[Cell]) -> Attempts:
        return ((cell, attempt(cell)) for cell in cells)


class Processes:
    def __init__(self, size: int) -> None:
        self.size = size

    def run(self, cells: Sequence[Cell]) -> Attempts:
        waiting, retried, tried, packing = list(cells), set[str](), set[str](), Packing()
        jobs = [next_job() for _ in range(self.size)]
        running: dict[Any, tuple[Job, Cell]] = {}  # by line

        def feed(job: Job, last_fold: int | None = None) -> None:
            if waiting:
                cell = next_cell(waiting, last_fold, [own for _, own in running.values()], tried)
                waiting.remove(cell)
                parcel = packing.parcel(cell.material)
                new = {name: PickleBuffer(packing.contents[name]) for name in {*parcel} - job.holds}
                job.holds.update(new)
                job.submit(_run, without_material(cell), parcel, new)
                running[job.line] = job, cell

        try:
            for job in jobs:
                feed(job)
            while running:
                for line in wait(list(running), _GLANCE):
                    job, cell = running.pop(line)
                    try:
                        outcome = job.line.recv()
                    except (EOFError, OSError):
                        job.stop()
                        jobs.remove(job)
                        jobs.append(job := next_job())
                        if cell.key in retried:
                            yield cell, _KILLED
                        else:
                            retried.add(cell.key)
                            waiting.append(cell)
                    else:
                        tried.add(cell.model.name)
                        yield cell, outcome
                    feed(job, cell.number)
        finally:
            for job in jobs:
                job.stop()


def _run(cell: Cell, parcel: Parcel, new: dict[str, Any]) -> Predictions | Failure:
    return attempt_in_job(replace(cell, material=_unpacking.thing(parcel, new.pop)))
