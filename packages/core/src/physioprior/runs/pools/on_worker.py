"""What runs on a Dask cluster. Its scheduler imports this module too, so it imports no torch."""

import pickle
import threading
from dataclasses import replace
from functools import partial
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker
from distributed.utils import sync

from physioprior.errors import InputError
from physioprior.runs.pools import Failure
from physioprior.runs.pools.parcels import Parcel, Unpacking

PIECE = 2**25  # bytes in one message: Dask refuses 4 GiB, and copies what it sends

_ONE_CELL = threading.Lock()  # torch's random state and thread count belong to the whole process


class Store(SchedulerPlugin):
    """A run's data, in pieces. They outlast any worker, and go when the run's client does."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client
        self._pieces: dict[tuple[str, int], bytes] = {}

    async def start(self, scheduler: Any) -> None:
        scheduler.handlers[self.name] = self._handle

    def _handle(self, digest: str, start: int, piece: bytes | None = None) -> bytes | None:
        if piece is None:
            return self._pieces[digest, start]
        self._pieces[digest, start] = piece
        return None

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            del scheduler.handlers[self.name]
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


class Data(WorkerPlugin):
    """What a worker has fetched of them. It asks only for what its cells need."""

    def __init__(self, name: str, sizes: dict[str, int]) -> None:
        self.name, self._sizes, self._unpacking = name, sizes, Unpacking()

    def material(self, parcel: Parcel, worker: Any) -> Any:
        return self._unpacking.thing(parcel, partial(self._fetch, worker))

    def _fetch(self, worker: Any, digest: str) -> bytearray:
        content, ask = bytearray(self._sizes[digest]), getattr(worker.scheduler, self.name)
        for start in range(0, len(content), PIECE):
            content[start : start + PIECE] = sync(worker.loop, ask, digest=digest, start=start)
        return content


def describe(device: str, packages: list[str]) -> dict[str, Any] | str:
    """This worker as ``provenance.machine`` has it, or why it cannot use ``device``."""
    with _ONE_CELL:
        from physioprior.runs import provenance
        from physioprior.runs.pools.gpus import use_own_gpu

        try:
            if device in ("auto", "cuda"):
                use_own_gpu()
            return provenance.machine(device, packages)
        except InputError as error:
            return str(error)


def run_cell(pickled: bytes, run: str, parcel: Parcel) -> bytes:
    with _ONE_CELL:
        from physioprior.runs import provenance
        from physioprior.runs.pools.local import attempt_in_job

        cell, worker = pickle.loads(pickled), get_worker()
        if provenance.code_digest(cell.estimator) != cell.code:
            other = "other code than this machine"
        elif provenance.context() != cell.context:
            other = "other libraries than the first worker"
        else:
            data: Any = worker.plugins[run]
            return pickle.dumps(
                attempt_in_job(replace(cell, material=data.material(parcel, worker)))
            )
        problem = (
            f"The worker {worker.address} has {other}. Install the same there, and restart it."
        )
        return pickle.dumps(Failure(problem, is_mistake=True))
