"""What runs in a worker process.

Importing this module imports no torch, so neither a starting parent nor Dask's scheduler waits.
"""

import asyncio
import gc
import os
import pickle
import signal
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from physioprior._utils.errors import InputError

if TYPE_CHECKING:
    from physioprior.evaluation.predictions import Predictions
    from physioprior.studies.runs.cells import Cell, StudyData
    from physioprior.studies.runs.failures import Failure

_CELL_LOCK = threading.Lock()  # torch's random state and thread count are global to the process

_local_data: list["StudyData"] = []


def set_up_local_worker(pickled_data: bytearray, parent: int) -> None:
    def exit_with_parent() -> None:  # loky's workers outlive a parent that is killed
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=exit_with_parent, daemon=True).start()
    gc.set_threshold(50_000)  # torch then imports a fifth faster
    _local_data[:] = pickle.loads(pickled_data)
    pickled_data.clear()


def run_locally(cell: "Cell", data_index: int) -> "Predictions | Failure":
    return _run(replace(cell, data=_local_data[data_index]))


def unpickle_pieces(pieces: Sequence[bytes]) -> list["StudyData"]:
    return pickle.loads(b"".join(pieces))


def run_on_cluster(pickled_cell: bytes, data_index: int, data: Sequence["StudyData"]) -> Any:
    """The cell comes pickled, so that the scheduler need not import its model."""
    with _CELL_LOCK:
        from distributed import get_worker

        from physioprior.studies.runs import failures, provenance

        cell = pickle.loads(pickled_cell)
        if provenance.code_digest(cell.estimator) != cell.code_digest:
            difference = "other code than this machine"
        elif provenance.library_versions() != cell.library_versions:
            difference = "other libraries than the first worker"
        else:
            return _run(replace(cell, data=data[data_index]))
    problem = f"The worker {get_worker().address} has {difference}."
    remedy = "Install the same there, and restart it."
    return failures.Failure(f"{problem} {remedy}", is_input_error=True)


async def describe_worker(device: str, packages: list[str]) -> dict[str, Any] | str:
    """This worker's description, or the reason why it cannot use `device`."""

    def describe() -> dict[str, Any] | str:
        from physioprior.studies.runs import provenance
        from physioprior.studies.runs.executors.gpus import select_gpu

        try:
            if device in ("auto", "cuda"):
                select_gpu()
            return provenance.describe_machine(device, packages)
        except InputError as error:
            return str(error)

    return await asyncio.to_thread(describe)  # the worker's heartbeat goes on while torch loads


def _run(cell: "Cell") -> "Predictions | Failure":
    from physioprior.studies.runs.cells import try_cell
    from physioprior.studies.runs.executors.gpus import select_gpu

    if cell.estimator.get_params().get("device") == "cuda":
        select_gpu()
    return try_cell(cell)
