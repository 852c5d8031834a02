"""Cells on a Dask cluster that the user has started. Its workers need no disk in common with us."""

import logging
import pickle
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, as_completed

from physioprior.console import say
from physioprior.errors import InputError, counted, listing
from physioprior.runs.cells import Cell
from physioprior.runs.pools import Failure, on_worker
from physioprior.runs.pools.local import Attempts, without_material
from physioprior.runs.pools.parcels import Packing

_TIMEOUT = 15  # seconds to reach the scheduler
_GLANCE = 0.2  # seconds between two looks at the workers


class Cluster:
    def __init__(self, address: str) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we say what went wrong
        self._address, self._run = address, f"physioprior_{uuid.uuid4().hex}"
        self._workers: dict[str, dict[str, Any]] = {}  # by address
        try:
            self._client = Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', and "
                "give the address that it prints, such as tcp://HOST:8786."
            ) from error

    @property
    def size(self) -> int:
        return max(len(self._workers), 1)

    def pool(self, jobs: int) -> "Cluster":
        return self

    def close(self) -> None:
        with suppress(Exception):
            self._client.close()

    def machines(self, device: str, packages: list[str]) -> list[dict[str, Any]]:
        """Of each worker that is there, or was at an earlier call. The first waits for one."""
        with self._explained():
            if not (self._workers or self._client.nthreads()):
                say(f"Waiting for workers: dask worker {self._address} --nthreads 1 --nworkers N")
            while not self._meet(device, packages):
                time.sleep(_GLANCE)
        return [{"address": address, **own} for address, own in self._workers.items()]

    def _meet(self, device: str, packages: list[str]) -> bool:
        client, is_first = self._client, not self._workers
        threads = {a: count for a, count in client.nthreads().items() if a not in self._workers}
        asked = {
            own: client.submit(on_worker.describe, device, packages, workers=[own], pure=False)
            for own in threads
        }
        for address, future in asked.items():
            while not future.done() and address in client.nthreads():
                time.sleep(_GLANCE)
            if future.done() and isinstance(found := future.result(), dict):
                self._workers[address] = found
            elif future.done() and is_first:
                raise InputError(f"The worker {address}: {found}")
            future.cancel()
        if is_first and self._workers:
            self._check(threads)
        return bool(self._workers)

    def _check(self, threads: dict[str, int]) -> None:
        """A cell's key holds the device and the libraries, so all workers need the same."""
        (first, usual), *others = self._workers.items()
        for address, own in others:
            if own["device"] != usual["device"]:
                raise InputError(
                    f"The worker {first} would use {usual['device']}, and {address} "
                    f"{own['device']}. Give --device cpu, or start workers of one kind."
                )
            if differing := dict(own["versions"].items() ^ usual["versions"].items()):
                raise InputError(
                    f"The workers {first} and {address} differ in {listing(sorted(differing))}. "
                    "Install the same on all, and restart them."
                )
        if max(threads.values()) > 1:
            say(
                f"Note: {counted(len(threads), 'worker')} can run one cell each. To use every "
                "core, start them with --nthreads 1 --nworkers CORES."
            )

    def run(self, cells: Sequence[Cell]) -> Attempts:
        client, packing = self._client, Packing()
        parcels = [packing.parcel(cell.material) for cell in cells]
        with self._explained():
            self._send(packing.contents)
            futures = {
                client.submit(
                    on_worker.run_cell,
                    *(cloudpickle.dumps(without_material(cell)), self._run, parcel),
                    key=f"{self._run}-{place}",
                    priority=-place,
                ): cell
                for place, (cell, parcel) in enumerate(zip(cells, parcels, strict=True))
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

    def _send(self, contents: dict[str, memoryview]) -> None:
        client, sizes = self._client, {digest: len(own) for digest, own in contents.items()}
        say(f"Sending {sum(sizes.values()) / 1e6:,.0f} MB to the scheduler.")
        client.register_plugin(on_worker.Store(self._run, client.id))
        client.register_plugin(on_worker.Data(self._run, sizes))
        for digest, content in contents.items():
            for start in range(0, len(content), on_worker.PIECE):
                piece = bytes(content[start : start + on_worker.PIECE])
                client.sync(
                    getattr(client.scheduler, self._run), digest=digest, start=start, piece=piece
                )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, AttributeError) as error:
            if self._client.status == "running":
                raise InputError(
                    f"The cluster lacks a package, or has another version ({error}). Install the "
                    "same on its scheduler and its workers."
                ) from error
            raise self._lost() from error
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> InputError:
        return InputError(
            f"The scheduler at {self._address} was lost. It holds the run's data, so check its "
            "memory. Finished cells are kept, and the same command resumes."
        )
