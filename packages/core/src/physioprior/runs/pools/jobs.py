"""The processes that run cells here. They can start before this one has imported torch."""

import importlib
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from typing import Any

import loky

from physioprior.runs.options import Options
from physioprior.startup import collect_rarely

_MOST_BY_DEFAULT = 8  # each process holds torch and its own preprocessed copy of the data
_ENVIRONMENT = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or a grown process is restarted, without its data
}
_NEEDED = ("physioprior.runs.pools.local", "torch._dynamo")  # torch's optimisers import the second


def job_count(wanted: int | None, has_gpu: bool = False) -> int:
    return min(wanted or (1 if has_gpu else _MOST_BY_DEFAULT), loky.cpu_count())


class Job:
    """One process, so that a crash is known to be its cell's."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        self.holds: set[str] = set()  # the digests of the data that it was sent
        self._line = theirs, _ = Pipe(duplex=False)
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_follow, initargs=(theirs,), env=_ENVIRONMENT
        )
        self._executor.submit(_import, modules)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except BrokenExecutor as error:  # it died while it was idle
            (failed := Future[Any]()).set_exception(error)
            return failed

    def stop(self) -> None:
        self._executor.shutdown(kill_workers=True)
        for end in self._line:
            end.close()


_early: list[Job] = []


@contextmanager
def started_early(options: Options, modules: Sequence[str]) -> Iterator[None]:
    """The jobs that a run is likely to want import ``modules`` while this process does."""
    count = job_count(options.jobs, options.device not in ("auto", "cpu"))
    try:
        if count > 1 and options.scheduler is None:
            _early.extend(Job([*modules, *_NEEDED]) for _ in range(count))
        yield
    finally:
        keep_early(0)


def keep_early(count: int) -> None:
    while len(_early) > count:
        _early.pop().stop()


def next_job() -> Job:
    return _early.pop() if _early else Job()


def _follow(line: Any) -> None:
    """Leave Ctrl-C to the parent, and end with it. On Windows, its number would not tell."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            line.recv()  # nothing is ever sent, and the system closes the other end
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    collect_rarely()


def _import(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)
