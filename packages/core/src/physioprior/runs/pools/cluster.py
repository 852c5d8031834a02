"""Cells on a Dask cluster that the user has started. Its workers need no disk in common with us."""

import logging
import pickle
import uuid
from collections.abc import Sequence
from contextlib import suppress

import cloudpickle
from distributed import Client, KilledWorker, as_completed

from physioprior.console import say
from physioprior.errors import InputError, counted
from physioprior.runs.cells import Cell
from physioprior.runs.pools import Failure, on_worker
from physioprior.runs.pools.local import Attempts, without_material

_TIMEOUT = 15  # seconds to reach the scheduler


class Cluster:
    def __init__(self, address: str) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we say what went wrong
        self._address = address
        try:
            self._client = Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', and "
                "give the address that it prints, such as tcp://HOST:8786."
            ) from error
        threads = self._client.nthreads()
        self.size = max(len(threads), 1)
        if not threads:
            say(f"Waiting for workers: dask worker {address} --nthreads 1 --nworkers CORES")
        elif max(threads.values()) > 1:
            say(
                f"Note: {counted(len(threads), 'worker')} can run one cell each. To use every "
                "core, start them with --nthreads 1 --nworkers CORES."
            )

    def run(self, cells: Sequence[Cell]) -> Attempts:
        client, plugin = self._client, f"physioprior-{uuid.uuid4().hex}"
        materials = {id(cell.material): cell.material for cell in cells}
        try:
            data = on_worker.Data({name: pickle.dumps(own) for name, own in materials.items()})
            client.register_plugin(data, name=plugin)
            futures = {
                client.submit(
                    on_worker.run_cell,
                    *(cloudpickle.dumps(without_material(cell)), plugin, id(cell.material)),
                    key=f"{plugin}-{place}",
                    priority=-place,
                ): cell
                for place, cell in enumerate(cells)
            }
            for future in as_completed(list(futures), loop=client.loop):
                try:
                    outcome = pickle.loads(future.result())
                except KilledWorker:
                    outcome = Failure("Each worker that ran it died, perhaps for lack of memory.")
                except Exception as error:
                    if client.status != "running" or future.cancelled():
                        raise ConnectionError from error
                    outcome = Failure(f"On a worker, {type(error).__name__}: {error}")
                yield futures.pop(future), outcome
                future.release()
        except OSError as error:
            raise InputError(
                f"The scheduler at {self._address} was lost. Finished cells are kept, and the same "
                "command resumes."
            ) from error
        except ImportError as error:
            raise InputError(
                f"A worker lacks a package ({error}). Install the same there."
            ) from error
        finally:
            if client.status == "running":
                with suppress(Exception):
                    client.unregister_worker_plugin(plugin)
            with suppress(Exception):
                client.close()
