"""Compiling the papers' numba kernels, and calling them with tensors."""

import threading
from collections.abc import Callable
from typing import TypeVar

import numba
import torch
from torch import Tensor

Result = TypeVar("Result")

# numba's fallback thread pool aborts the process when two Python threads enter it.
_ONE_AT_A_TIME = threading.Lock()


def _compile(function: Callable[..., Result], *, parallel: bool) -> Callable[..., Result]:
    # Only the explicit prange is threaded: numba's other rewrites multiply the compile time.
    loops = dict.fromkeys(
        ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"),
        False,
    )
    options = {"parallel": loops if parallel else False, "nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(function, **options)


def routine(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a function that kernels call."""
    return _compile(function, parallel=False)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a ``prange`` loop, cached on disk, to run on as many threads as torch does.

    The result takes contiguous CPU tensors in place of arrays, and shares their memory.
    """
    compiled = _compile(function, parallel=True)

    def launch(*args: Tensor | float) -> None:
        arrays = [_as_array(arg) if isinstance(arg, Tensor) else arg for arg in args]
        threads = torch.get_num_threads()
        with _ONE_AT_A_TIME:
            numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
            compiled(*arrays)
        if torch.get_num_threads() != threads:  # numba's first launch resets a shared OpenMP pool
            torch.set_num_threads(threads)

    return launch


def _as_array(tensor: Tensor) -> object:
    return (tensor.detach() if torch.is_grad_enabled() else tensor).numpy()
