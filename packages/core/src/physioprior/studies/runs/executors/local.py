"""Running cells on this machine: in this process, or in loky's worker processes."""

import os
import warnings
from collections.abc import Container, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import cloudpickle
import loky

from physioprior.studies.runs import provenance
from physioprior.studies.runs.cells import Cell, CellResults, detach_data, try_cell
from physioprior.studies.runs.executors.worker import run_locally, set_up_local_worker
from physioprior.studies.runs.failures import Failure

_MAX_DEFAULT_JOBS = 8  # each process holds torch and a copy of the data
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_POLL_SECONDS = 0.5  # on Windows, Ctrl-C does not end a wait without a limit
_KILLED = Failure("Its process was killed twice, perhaps for lack of memory. Lower --jobs.")


def job_count(requested: int | None, has_gpu: bool) -> int:
    return min(requested or (1 if has_gpu else _MAX_DEFAULT_JOBS), loky.cpu_count())


class LocalExecutor:
    def machines(self, device: str, packages: list[str]) -> list[dict[str, Any]]:
        return [provenance.describe_machine(device, packages)]

    def n_workers(self, jobs: int) -> int:
        return jobs

    def run(self, cells: Sequence[Cell], jobs: int) -> CellResults:
        if jobs > 1:
            return _run_in_workers(cells, jobs)
        return ((cell, try_cell(cell)) for cell in cells)

    def close(self) -> None:
        """The workers end with `run`."""


def next_cell(
    waiting: Sequence[Cell], last_fold: int | None, running: Sequence[Cell], tried: Container[str]
) -> Cell:
    """A worker stays with its fold while it can, since a fold's models may share a warm-up.

    A model's first cell may compile kernels, so its other cells wait while there is other work.
    """
    busy_folds = {cell.fold_number for cell in running}
    compiling = {cell.model.name for cell in running if cell.model.name not in tried}

    def cost(cell: Cell) -> tuple[bool, ...]:
        fold = cell.fold_number
        return cell.model.name in compiling, fold != last_fold, fold in busy_folds

    return min(waiting, key=cost)


def _run_in_workers(cells: Sequence[Cell], jobs: int) -> CellResults:
    """Each worker is a pool of one process, since a crash fails every cell of its pool."""
    data, detached = detach_data(cells)
    waiting, pickled_data = list(cells), bytearray(cloudpickle.dumps(data))
    retried_keys, tried_models = set[str](), set[str]()
    workers: list[Any] = []
    running: dict[Future[Any], tuple[Any, Cell]] = {}

    def submit_next(worker: Any = None, last_fold: int | None = None) -> None:
        if not waiting:
            return
        if worker is None:
            workers.append(worker := _new_worker(pickled_data))
        cell = next_cell(waiting, last_fold, [cell for _, cell in running.values()], tried_models)
        try:
            running[worker.submit(run_locally, *detached[cell])] = worker, cell
            waiting.remove(cell)
        except BrokenExecutor:  # its process has died
            submit_next()

    try:
        for _ in range(jobs):
            submit_next()
        while running:
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                worker, cell = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    tried_models.add(cell.model.name)
                    yield cell, future.result()
                elif cell.key in retried_keys:
                    yield cell, _KILLED
                else:
                    retried_keys.add(cell.key)
                    waiting.append(cell)
                submit_next(worker, cell.fold_number)
    finally:
        for worker in workers:
            worker.shutdown(kill_workers=True)


def _new_worker(pickled_data: bytearray) -> Any:
    """A new interpreter, since a forked one could not use CUDA."""
    # loky restarts a worker that has grown by 300 MB, which is usual between two models.
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
    arguments = pickled_data, os.getpid()
    return loky.ProcessPoolExecutor(
        1, initializer=set_up_local_worker, initargs=arguments, env=_ONE_THREAD
    )
