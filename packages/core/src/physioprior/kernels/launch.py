"""Compiling the papers' numba kernels, and calling them with tensors."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import torch
from filelock import FileLock
from numba.extending import register_jitable
from torch import Tensor

Result = TypeVar("Result")

# Only the explicit prange is threaded: numba's other rewrites multiply the compile time.
_ONLY_LOOPS = (
    "comprehension",
    "reduction",
    "inplace_binop",
    "setitem",
    "numpy",
    "stencil",
    "fusion",
)
# numba's fallback thread pool aborts the process when two Python threads enter it.
_ONE_AT_A_TIME = threading.Lock()
_LONGEST_WAIT = 60  # seconds


def routine(function: Callable[..., Result]) -> Callable[..., Result]:
    """For a function that kernels call. njit would compile it anew for each literal argument."""
    vars(function)["is_routine"] = True
    return register_jitable(error_model="numpy")(function)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a ``prange`` loop at its first use, cached on disk, to run on torch's threads.

    The result takes contiguous CPU tensors in place of arrays, and shares their memory.
    """

    def launch(*args: Tensor | float) -> None:
        arrays = [_as_array(arg) if isinstance(arg, Tensor) else arg for arg in args]
        threads = torch.get_num_threads()
        compiled = _dispatcher(function, threads > 1)
        if not compiled.overloads:
            _compile_once(compiled, arrays)
        if threads == 1:
            compiled(*arrays)
            return
        with _ONE_AT_A_TIME:
            numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
            compiled(*arrays)
        if torch.get_num_threads() != threads:  # numba's first launch resets a shared OpenMP pool
            torch.set_num_threads(threads)

    return launch


@cache
def _dispatcher(function: Any, parallel: bool) -> Any:
    """A study's cells have one thread each, and without threads it compiles twice as fast."""
    names = dict(function.__globals__)
    for name in () if parallel else function.__code__.co_names:
        # LLVM would optimise a routine by itself, and then again inside its caller.
        if isinstance(names.get(name), FunctionType) and hasattr(names[name], "is_routine"):
            names[name] = numba.njit(names[name], inline="always")
    own = FunctionType(function.__code__, names)
    own.__qualname__ += "_threads" * parallel  # the cache knows a function by its name
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["parallel"] = parallel and dict.fromkeys(_ONLY_LOOPS, False)
    try:
        return numba.njit(own, cache=True, **options)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(own, **options)


def _compile_once(compiled: Any, arrays: list[object]) -> None:
    """Of several processes one compiles, and the others then find its work in the cache."""
    with ExitStack() as stack:
        if folder := compiled.stats.cache_path:
            with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
                stack.enter_context(FileLock(Path(folder, "compiling.lock"), _LONGEST_WAIT))
        compiled.compile(tuple(map(numba.typeof, arrays)))


def _as_array(tensor: Tensor) -> object:
    return (tensor.detach() if tensor.requires_grad else tensor).numpy()
