"""Running one compiled function on several threads, each on its share of a loop.

The threads call it by its address: inside a ``prange``, LLVM would optimise it four more times.
"""

from typing import Any

import numpy as np
from numba import prange
from numba.core import cgutils, types
from numba.extending import intrinsic

from physioprior.kernels.simd.vector import Array, inlined

ThreadShare = tuple[int, int]  # this thread's index, and the number of threads


@inlined
def thread_range(share: ThreadShare, count: int) -> range:
    """This thread's part of ``range(count)``."""
    thread, n_threads = share
    return range(count * thread // n_threads, count * (thread + 1) // n_threads)


def on_threads(address: int, arguments: tuple[Any, ...], failed: Array) -> None:
    """Run the function at ``address``, which must be compiled for ``arguments``, in parallel.

    There is one thread for each flag in ``failed``.
    """
    for thread in prange(len(failed)):
        failed[thread] = _call_by_address(address, (np.intp(thread), len(failed)), arguments)


@intrinsic
def _call_by_address(_typing: Any, address: Any, share: Any, arguments: Any) -> Any:
    """Return whether the call raised an error."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        arg_types = [share, *arguments]
        values = [args[1], *cgutils.unpack_tuple(builder, args[2])]
        for index, argument_type in enumerate(arg_types):
            # Without a reference count, the threads do not contend for it.
            if isinstance(argument_type, types.Array):
                array = context.make_array(argument_type)(context, builder, values[index])
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                values[index] = array._getvalue()
        convention = context.call_conv
        function_type = convention.get_function_type(types.none, arg_types)
        function = builder.inttoptr(args[0], function_type.as_pointer())
        status, _ = convention.call_function(builder, function, types.none, arg_types, values)
        return status.is_error

    return types.boolean(address, share, arguments), generate
