"""Running cells on a Dask cluster that the user has started. Its workers need no shared disk."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, as_completed

from physioprior._utils.console import log
from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.studies.runs.cells import Cell, CellResults, StudyData, detach_data
from physioprior.studies.runs.executors import worker
from physioprior.studies.runs.failures import Failure

_CONNECT_SECONDS = 15
_PIECE_BYTES = 2**23  # Dask warns of a task over 10 MB, and refuses one of 4 GiB


class ClusterExecutor:
    def __init__(self, address: str) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # our errors explain it
        self._address = address
        self._workers: dict[str, dict[str, Any]] = {}  # by address
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', and "
                "give the address that it prints, such as tcp://HOST:8786."
            ) from error

    def machines(self, device: str, packages: list[str]) -> list[dict[str, Any]]:
        """All workers that have been seen so far. The first call waits for a worker."""
        client, is_first_call = self._client, not self._workers
        with self._errors_explained():
            if is_first_call:
                if not client.nthreads():
                    log(f"Waiting for workers: dask worker {self._address} --nthreads 1")
                client.wait_for_workers(1)
            on_error = "raise" if is_first_call else "ignore"  # a late fault must not lose the run
            answers = client.run(worker.describe_worker, device, packages, on_error=on_error)
            for address, answer in answers.items():
                if isinstance(answer, dict):
                    self._workers.setdefault(address, answer)
                elif is_first_call:
                    raise InputError(f"The worker {address}: {answer}")
            if is_first_call:
                self._check_workers_agree()
        return [{"address": address, **machine} for address, machine in self._workers.items()]

    def n_workers(self, jobs: int) -> int:
        return len(self._workers)

    def run(self, cells: Sequence[Cell], jobs: int) -> CellResults:
        client, (data, detached) = self._client, detach_data(cells)
        with self._errors_explained():
            sent_data, futures = self._send(data), {}
            for position, (cell, (detached_cell, index)) in enumerate(detached.items()):
                task = worker.run_on_cluster, cloudpickle.dumps(detached_cell), index, sent_data
                futures[client.submit(*task, pure=False, priority=-position)] = cell
            for future in as_completed(list(futures), loop=client.loop):
                try:
                    result = future.result()
                except KilledWorker:
                    result = Failure("Each worker that ran it died, perhaps for lack of memory.")
                except Exception as error:
                    if client.status != "running" or future.cancelled():
                        raise ConnectionError from error
                    result = Failure(f"On a worker, {type(error).__name__}: {error}")
                yield futures.pop(future), result

    def close(self) -> None:
        with suppress(Exception):
            self._client.close()

    def _send(self, data: list[StudyData]) -> Future:
        """Send as tasks, which the scheduler can repeat. Scattered data die with their worker."""
        content, submit = cloudpickle.dumps(data), self._client.submit
        log(f"Sending {len(content) / 1e6:,.0f} MB to the scheduler.")
        starts = range(0, len(content), _PIECE_BYTES)
        pieces = [submit(bytes, content[i : i + _PIECE_BYTES], pure=False) for i in starts]
        return submit(worker.unpickle_pieces, pieces, pure=False)

    def _check_workers_agree(self) -> None:
        """A cell's key holds the device and the libraries, so all workers need the same."""
        (first, expected), *others = self._workers.items()
        for address, machine in others:
            if machine["device"] != expected["device"]:
                raise InputError(
                    f"The worker {first} would use {expected['device']}, and {address} "
                    f"{machine['device']}. Give --device cpu, or start workers of one kind."
                )
            if differing := dict(machine["versions"].items() ^ expected["versions"].items()):
                raise InputError(
                    f"The workers {first} and {address} differ in "
                    f"{format_list(sorted(differing))}. Install the same on all, and restart them."
                )
        if any(threads > 1 for threads in self._client.nthreads().values()):
            log(
                f"Note: {format_count(len(self._workers), 'worker')} can run one cell each. To use "
                "every core, start them with --nthreads 1 --nworkers CORES."
            )

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise InputError(
                    f"The connection to the cluster at {self._address} was lost. Its scheduler "
                    "holds the run's data, so check its memory. Finished cells are kept, and the "
                    "same command resumes."
                ) from error
            if isinstance(error, ImportError | AttributeError):
                raise InputError(
                    f"The cluster lacks a package, or has another version ({error}). Install the "
                    "same on its scheduler and its workers."
                ) from error
            raise
