"""Working on a long recording's blocks side by side. NumPy lets go of the interpreter's lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST = 4  # each holds a block's memory, and more would wait for the lock


def thread_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """On as many threads as NumPy may use. Its products are too small to share among them."""
    items, blas = list(items), _libraries()
    allowed = min((library["num_threads"] for library in blas.info()), default=os.cpu_count() or 1)
    # Once glibc has freed so much at once, it reuses smaller blocks without new page faults.
    np.empty(31 * 2**20, np.uint8)
    with blas.limit(limits=1):
        if (threads := min(allowed, len(items), _MOST)) <= 1:
            return [work(item) for item in items]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, items))  # which drops the waiting ones on an error or Ctrl-C


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
