"""Giving each process of a machine its own GPU, as far as they go round."""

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

_held: list[FileLock] = []  # until the process ends, which frees its place for the next


def use_own_gpu() -> None:
    """In this thread, the device "cuda" then means that one."""
    if len(gpus := usable_gpus()) > 1:
        torch.cuda.set_device(gpus[_place() % len(gpus)])


@cache
def _place() -> int:
    """The lowest number that no living process holds, among those that see the same GPUs."""
    group = [os.environ.get(name) for name in ("USER", "SLURM_JOB_ID", "CUDA_VISIBLE_DEVICES")]
    name = hashlib.sha256(repr(group).encode()).hexdigest()[:12]
    with suppress(OSError, NotImplementedError):  # a disk without locks
        for place in count():
            lock = FileLock(
                Path(tempfile.gettempdir(), f"physioprior-{name}-{place}.lock"),
                0,
                thread_local=False,
            )
            with suppress(Timeout):
                lock.acquire()
                _held.append(lock)
                return place
    return os.getpid()
