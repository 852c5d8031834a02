"""Running one compiled function on several threads, each with its share of a loop.

The threads call it by its address: inside a ``prange``, LLVM would optimise it four more times.
"""

from typing import Any

import numpy as np
from numba import prange
from numba.core import cgutils, types
from numba.extending import intrinsic

from physioprior.kernels.simd.vector import Array, inlined

Share = tuple[int, int]  # which thread this is, and of how many


@inlined
def thread_range(share: Share, count: int) -> range:
    """This thread's part of ``range(count)``."""
    thread, threads = share
    return range(count * thread // threads, count * (thread + 1) // threads)


def on_threads(address: int, arguments: tuple[Any, ...], failed: Array) -> None:
    """A thread for each flag in ``failed``. The function must be compiled for these arguments."""
    for thread in prange(len(failed)):
        failed[thread] = _fails(address, (np.intp(thread), len(failed)), arguments)


@intrinsic
def _fails(_typing: Any, address: Any, share: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kinds, values = [share, *arguments], [args[1], *cgutils.unpack_tuple(builder, args[2])]
        for place, argument_type in enumerate(kinds):
            if isinstance(
                argument_type, types.Array
            ):  # or the threads would contend for its reference count
                array = context.make_array(argument_type)(context, builder, values[place])
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                values[place] = array._getvalue()
        kind = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(args[0], kind.as_pointer())
        status, _ = context.call_conv.call_function(builder, function, types.none, kinds, values)
        return status.is_error

    return types.boolean(address, share, arguments), generate
