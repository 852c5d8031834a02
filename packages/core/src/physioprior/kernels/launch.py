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

from physioprior.kernels.threading import ThreadShare, on_threads

Result = TypeVar("Result")

# Only the explicit prange is threaded: numba's other rewrites multiply the compile time.
_DISABLED_REWRITES = (
    "comprehension",
    "reduction",
    "inplace_binop",
    "setitem",
    "numpy",
    "stencil",
    "fusion",
)
# numba's fallback thread pool aborts the process when two Python threads enter it.
_LAUNCH_LOCK = threading.Lock()
_COMPILE_LOCK_TIMEOUT = 60  # seconds
_SINGLE_THREAD: ThreadShare = (0, 1)


class _Compiled(NamedTuple):
    run: Callable[..., None]
    address: int


# Keyed by the kernel and the types of its arguments
_SERIAL: dict[object, _Compiled] = {}
_THREADED: dict[object, _Compiled] = {}


def inline_routine(function: Callable[..., Result]) -> Callable[..., Result]:
    """Inline a helper into its kernel. Otherwise LLVM would optimise it twice."""
    return numba.njit(function, inline="always")


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a loop on first use, cache it on disk, and run it on torch's number of threads.

    Each thread calls ``function`` with its share, for ``thread_range``, as the first argument. The
    returned function takes the other arguments, with contiguous CPU tensors in place of arrays, and
    shares their memory. The length of the first tensor limits the number of threads.
    """

    def launch(*args: Tensor | float) -> None:
        arrays: Any = tuple([_as_array(arg) if isinstance(arg, Tensor) else arg for arg in args])
        key = (function, *map(_type_key, arrays))
        if (serial := _SERIAL.get(key)) is None:
            serial = _SERIAL[key] = _compile(function, (_SINGLE_THREAD, *arrays))
        torch_threads = torch.get_num_threads()
        n_threads = min(torch_threads, len(arrays[0]), numba.config.NUMBA_NUM_THREADS)
        if n_threads <= 1:
            serial.run(_SINGLE_THREAD, *arrays)
            return
        failed = np.zeros(n_threads, bool)
        arguments = serial.address, arrays, failed
        if (threaded := _THREADED.get(key)) is None:
            threaded = _THREADED[key] = _compile(on_threads, arguments, parallel=True)
        with _LAUNCH_LOCK:
            numba.set_num_threads(n_threads)
            threaded.run(*arguments)
        # numba's first launch resets an OpenMP pool that it shares with torch.
        if torch.get_num_threads() != torch_threads:
            torch.set_num_threads(torch_threads)
        if np.count_nonzero(failed):  # an allocation is all that can fail in a kernel
            raise MemoryError("A kernel could not allocate its work space. Use shorter trials.")

    return launch


def _type_key(argument: Any) -> object:
    """All that determines the numba type of ``argument``. ``numba.typeof`` is slow."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    return type(argument)


@cache
def _dispatcher(function: Any, parallel: bool, cached: bool) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["parallel"] = parallel and dict.fromkeys(_DISABLED_REWRITES, False)
    return numba.njit(function, cache=cached, **options)


def _compile(function: Any, arguments: tuple[object, ...], parallel: bool = False) -> _Compiled:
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
    """Compile under a file lock, so that other processes wait and then read the cache."""
    with ExitStack() as stack:
        lock = FileLock(Path(dispatcher.stats.cache_path, "compiling.lock"), _COMPILE_LOCK_TIMEOUT)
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
