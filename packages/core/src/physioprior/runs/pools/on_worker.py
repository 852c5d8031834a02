"""What runs on a Dask worker. The scheduler imports this module too, so it imports no torch."""

import pickle
import threading
from dataclasses import replace
from typing import Any

from distributed import WorkerPlugin, get_worker

from physioprior.runs.pools import Failure

_ONE_CELL = threading.Lock()  # torch's random state and thread count belong to the whole process


class Data(WorkerPlugin):
    """A run's data sets. The scheduler sends them once to each worker, even a late one."""

    def __init__(self, materials: dict[int, bytes]) -> None:
        self._materials: dict[int, Any] = materials

    def material(self, name: int) -> Any:
        if isinstance(self._materials[name], bytes):
            self._materials[name] = pickle.loads(self._materials[name])
        return self._materials[name]


def run_cell(pickled: bytes, plugin: str, name: int) -> bytes:
    with _ONE_CELL:
        from physioprior.runs import provenance
        from physioprior.runs.pools.local import attempt

        cell, worker = pickle.loads(pickled), get_worker()
        if provenance.code_digest(cell.estimator) != cell.code:
            problem = (
                "A worker has other code than this machine. Install the same there, and restart it."
            )
            return pickle.dumps(Failure(problem, is_mistake=True))
        data: Any = worker.plugins[plugin]
        return pickle.dumps(attempt(replace(cell, material=data.material(name))))
