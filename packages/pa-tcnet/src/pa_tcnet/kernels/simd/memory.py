"""Loads, sums and copies for the memory layouts of the scan and the stem."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from physioprior.kernels.simd.memory import address_of, is_addressable, read, vector_loader
from physioprior.kernels.simd.vector import (
    INT,
    LANES,
    PARTS,
    REGISTER,
    Array,
    inlined,
    join,
    shuffle,
)

CACHE_LINE = 16  # values in a cache line


def _emit_repeated(builder: Any, address: Any) -> Any:
    register = read(builder, address, REGISTER)
    return shuffle(builder, register, register, list(range(REGISTER)) * PARTS)


def _emit_staggered(builder: Any, address: Any) -> Any:
    starts = (builder.gep(address, [INT(k)]) for k in range(PARTS))
    return join(builder, [read(builder, start, REGISTER) for start in starts])


load_repeated = vector_loader(_emit_repeated)  # the same REGISTER values in every part
load_staggered = vector_loader(_emit_staggered)  # part k holds REGISTER values, from k further on


@intrinsic
def prefetch(_typing: Any, array: Any, start: Any) -> Any:
    """Prefetch the cache line at the flat index ``start``, which may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        builder.call(function, [address, *map(INT, (0, 3, 1))])  # read, keep, data

    return types.void(array, types.intp), generate


@intrinsic
def accumulate_product(_typing: Any, array: Any, index: Any, a: Any, b: Any) -> Any:
    """Add the products a · b to one register's width of partial sums in ``array``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = address_of(context, builder, signature, args)
        sums = read(builder, address, REGISTER)
        for first in range(0, LANES, REGISTER):
            parts = (shuffle(builder, x, x, [*range(first, first + REGISTER)]) for x in args[2:])
            sums = builder.fadd(sums, builder.fmul(*parts, flags=["contract"]), flags=["contract"])
        builder.store(sums, builder.bitcast(address, sums.type.as_pointer()), align=4)

    return (types.void(array, index, a, b), generate) if is_addressable(array, index) else None


def _emit_totals(builder: Any, address: Any) -> Any:
    def add_pairs(a: Any, b: Any, stride: int) -> Any:
        """Sum lanes that are ``stride`` apart: the lower gets ``a``'s sum, the upper ``b``'s."""
        sides = [REGISTER * bool(lane & stride) for lane in range(REGISTER)]
        chosen_lanes = [side + lane for lane, side in enumerate(sides)]
        pairs = chosen_lanes, [lane ^ stride for lane in chosen_lanes]
        return builder.fadd(*(shuffle(builder, a, b, lanes) for lanes in pairs))

    def reduce_rows(rows: list[Any]) -> Any:
        while stride := len(rows) // 2:
            rows = [add_pairs(rows[k], rows[k + stride], stride) for k in range(stride)]
        return rows[0]

    rows = [
        read(builder, builder.gep(address, [INT(k * REGISTER)]), REGISTER) for k in range(LANES)
    ]
    return join(builder, [reduce_rows(rows[k : k + REGISTER]) for k in range(0, LANES, REGISTER)])


# Lane k is the sum of the k-th run of REGISTER values.
horizontal_sums = vector_loader(_emit_totals)


@inlined
def copy(source: Array, target: Array) -> None:
    """Write ``source`` to the start of ``target``: several times faster than a slice assignment."""
    for index in range(len(source)):
        target[index] = source[index]
