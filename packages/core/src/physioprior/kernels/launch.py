"""Compiling the papers' numba kernels, and calling them with tensors."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
import torch
from filelock import FileLock
from torch import Tensor

from physioprior.kernels.threading import Share, on_threads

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
_ALONE: Share = (0, 1)


class _Compiled(NamedTuple):
    run: Callable[..., None]
    address: int


# By a kernel and the forms of its arguments
_SERIAL: dict[object, _Compiled] = {}
_THREADED: dict[object, _Compiled] = {}


def routine(function: Callable[..., Result]) -> Callable[..., Result]:
    """A part of a kernel, copied into it: LLVM would optimise it by itself, and then again."""
    return numba.njit(function, inline="always")


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a loop at its first use, cached on disk, to run on torch's threads.

    Each thread calls ``function`` with its share as the first argument, for :func:`team.mine`. The
    result takes the others, with contiguous CPU tensors for arrays, and shares their memory.
    There are no more threads than the first of them is long, so one trial needs no team.
    """

    def launch(*args: Tensor | float) -> None:
        arrays: Any = tuple([_as_array(arg) if isinstance(arg, Tensor) else arg for arg in args])
        form, threads = (function, *map(_form, arrays)), torch.get_num_threads()
        if (serial := _SERIAL.get(form)) is None:
            serial = _SERIAL[form] = _compiled(function, (_ALONE, *arrays))
        if (team := min(threads, len(arrays[0]), numba.config.NUMBA_NUM_THREADS)) <= 1:
            serial.run(_ALONE, *arrays)
            return
        together = serial.address, arrays, (failed := np.zeros(team, bool))
        if (threaded := _THREADED.get(form)) is None:
            threaded = _THREADED[form] = _compiled(on_threads, together, parallel=True)
        with _ONE_AT_A_TIME:
            numba.set_num_threads(team)
            threaded.run(*together)
        if torch.get_num_threads() != threads:  # numba's first launch resets a shared OpenMP pool
            torch.set_num_threads(threads)
        if np.count_nonzero(failed):  # kernels check nothing else
            raise MemoryError("A kernel could not allocate its work space. Use shorter trials.")

    return launch


def _form(argument: Any) -> object:
    """All that numba's type of it depends on, which is slow to find."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    return type(argument)


@cache
def _dispatcher(function: Any, parallel: bool, cached: bool) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["parallel"] = parallel and dict.fromkeys(_ONLY_LOOPS, False)
    return numba.njit(function, cache=cached, **options)


def _compiled(function: Any, arguments: tuple[object, ...], parallel: bool = False) -> _Compiled:
    signature = tuple(map(numba.typeof, arguments))
    try:
        dispatcher = _dispatcher(function, parallel, cached=True)
        _compile_through_cache(dispatcher, signature)
    except Exception:  # the cache is unusable; an error in the kernel itself is raised again here
        dispatcher = _dispatcher(function, parallel, cached=False)
        dispatcher.compile(signature)
    overload = dispatcher.overloads[signature]
    address = overload.library.get_pointer_to_function(overload.fndesc.llvm_func_name)
    return _Compiled(overload.entry_point, address)


def _compile_through_cache(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Of several processes one compiles, and the others then find its work in the cache."""
    with ExitStack() as stack:
        lock = FileLock(Path(dispatcher.stats.cache_path, "compiling.lock"), _LONGEST_WAIT)
        with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
            stack.enter_context(lock)
        try:
            dispatcher.compile(signature)
        except Exception:  # unpickling a damaged file may raise any type
            if signature not in dispatcher.overloads:  # or else only saving failed
                dispatcher._cache.flush()
                dispatcher.compile(signature)


def _as_array(tensor: Tensor) -> object:
    return (tensor.detach() if tensor.requires_grad else tensor).numpy()
