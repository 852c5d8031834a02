"""The processes that run cells here, and two ways to spare a run the wait for their imports.

An installed command on Linux forks them once it has planned the run. Anywhere else a fork is not
safe, and they are started at once, to import torch while this process does.
"""

import importlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any

import cloudpickle
import loky

from physioprior import startup
from physioprior.runs.options import Options

_MOST_BY_DEFAULT = 8  # each process holds torch and its own preprocessed copy of the data
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_NEEDED = ("physioprior.runs.pools.local", "torch._dynamo")  # torch's optimisers import the second

_ready: list["Job"] = []


def job_count(wanted: int | None, has_gpu: bool = False) -> int:
    return min(wanted or (1 if has_gpu else _MOST_BY_DEFAULT), loky.cpu_count())


class Job:
    """One process, so that a crash is known to be its cell's. ``line`` brings its results."""

    def __init__(self, modules: Sequence[str] = (), forks: bool = False) -> None:
        self.holds: set[str] = set()  # the digests of the data that it was sent
        self.line, theirs = multiprocessing.Pipe()
        self._process: Any
        if forks:
            inherited = [own.line for own in (self, *_ready)]
            new = multiprocessing.get_context("fork").Process
            self._process = new(target=_serve, args=(theirs, modules, inherited))
        else:  # loky's process does not run the user's script again
            new = loky.backend.get_context("loky").Process
            self._process = new(target=_serve, args=(theirs, modules), env=_ONE_THREAD)
        self._process.start()
        theirs.close()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        message = cloudpickle.dumps((function, arguments), protocol=5)
        with suppress(OSError):  # it has died, which reading the line will show
            self.line.send_bytes(message)

    def stop(self) -> None:
        self.line.close()
        self._process.terminate()
        self._process.join()


def _may_fork() -> bool:
    return sys.platform == "linux" and startup.is_own_process and threading.active_count() == 1


@contextmanager
def started_early(options: Options, modules: Sequence[str]) -> Iterator[None]:
    """The jobs that a run is likely to want, which import ``modules``."""
    count = job_count(options.jobs, options.device not in ("auto", "cpu"))
    try:
        if count > 1 and options.scheduler is None and not _may_fork():
            _ready.extend(Job([*modules, *_NEEDED]) for _ in range(count))
        yield
    finally:
        make_ready(0)


def make_ready(count: int, has_gpu: bool = False) -> None:
    """A forked process could not use the GPU."""
    while len(_ready) > count:
        _ready.pop().stop()
    while len(_ready) < count:
        _ready.append(Job(forks=_may_fork() and not has_gpu))


def next_job() -> Job:
    return _ready.pop() if _ready else Job()


def _serve(line: Any, modules: Sequence[str], inherited: Sequence[Any] = ()) -> None:
    """Leave Ctrl-C to the parent, and end with it: the system then closes the line's other end."""
    messages = SimpleQueue[bytes]()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                messages.put(line.recv_bytes())
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in inherited:
        end.close()
    os.environ["OMP_NUM_THREADS"] = "1"  # for libraries that a cell loads after a fork
    threading.Thread(target=listen, daemon=True).start()
    startup.collect_rarely()
    for module in modules:
        with suppress(Exception):  # the parent says what is wrong
            importlib.import_module(module)
    while True:
        function, arguments = pickle.loads(messages.get())
        line.send(function(*arguments))
