"""Assigning a machine's GPUs to its worker processes in turn."""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from physioprior.models.devices import usable_gpus

_locks: list[FileLock] = []  # held until the process ends, which frees its index for the next


def select_gpu() -> None:
    """Make the device "cuda" mean this process's GPU, in the calling thread."""
    if len(gpus := usable_gpus()) > 1:
        torch.cuda.set_device(gpus[_process_index() % len(gpus)])


@cache
def _process_index() -> int:
    """The lowest number that no living process holds, among those that see the same GPUs."""
    group = [os.environ.get(name) for name in ("USER", "SLURM_JOB_ID", "CUDA_VISIBLE_DEVICES")]
    name = hashlib.sha256(repr(group).encode()).hexdigest()[:12]
    with suppress(OSError, NotImplementedError):  # a disk without locks
        for index in count():
            path = Path(tempfile.gettempdir(), f"physioprior-{name}-{index}.lock")
            lock = FileLock(path, timeout=0, thread_local=False)
            with suppress(Timeout):
                lock.acquire()
                _locks.append(lock)
                return index
    return os.getpid()
