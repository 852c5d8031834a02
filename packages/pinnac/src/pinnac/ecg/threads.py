"""Processing the blocks of a long recording in threads. NumPy releases the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 4  # each holds one block in memory, and more threads would only wait for the GIL


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map ``function`` over ``items``, on as many threads as BLAS may use.

    BLAS is limited to one thread meanwhile, because the matrix products are too small to split.
    """
    items, blas = list(items), _blas_libraries()
    allowed = min((library["num_threads"] for library in blas.info()), default=os.cpu_count() or 1)
    n_threads = min(allowed, len(items), _MAX_THREADS)
    # After glibc has freed one allocation of this size, it reuses smaller ones without page faults.
    np.empty(31 * 2**20, np.uint8)
    with blas.limit(limits=1):
        if n_threads <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(n_threads) as pool:
            return list(pool.map(function, items))  # cancels pending items on an error or Ctrl-C


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
