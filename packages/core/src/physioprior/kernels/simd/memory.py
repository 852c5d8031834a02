"""Moving vectors between arrays and registers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from physioprior.kernels.simd.vector import (
    FLOAT,
    INT,
    LANES,
    PARTS,
    REGISTER,
    VECTOR,
    VECTOR_TYPE,
    Array,
    Vector,
    inlined,
    join,
    shuffle,
)

CACHE_LINE = 16  # values in a cache line


def address_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, value_type, types.intp)
        for value, value_type in zip(
            cgutils.unpack_tuple(builder, args[1]), index_type, strict=True
        )
    ]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def read(builder: Any, address: Any, lanes: int) -> Any:
    vector_type = ir.VectorType(FLOAT, lanes)
    return builder.load(builder.bitcast(address, vector_type.as_pointer()), align=4)


def is_addressable(array: Any, index: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index)


def _loader(emit: Callable[[Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, address_of(context, builder, signature, args))

    return intrinsic(
        lambda _typing, array, index: (
            (VECTOR_TYPE(array, index), generate) if is_addressable(array, index) else None
        )
    )


def _emit_repeated(builder: Any, address: Any) -> Any:
    register = read(builder, address, REGISTER)
    return shuffle(builder, register, register, list(range(REGISTER)) * PARTS)


def _emit_staggered(builder: Any, address: Any) -> Any:
    starts = (builder.gep(address, [INT(k)]) for k in range(PARTS))
    return join(builder, [read(builder, start, REGISTER) for start in starts])


# Each takes (array, index tuple) and reads along the last axis.
load = _loader(lambda builder, address: read(builder, address, LANES))
load_repeated = _loader(_emit_repeated)  # the same REGISTER values in every part
load_staggered = _loader(_emit_staggered)  # part k holds REGISTER values, from k further on


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector along the last axis of ``array``, from ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = address_of(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, VECTOR.as_pointer()), align=4)

    return (types.void(array, index, value), generate) if is_addressable(array, index) else None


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


horizontal_sums = _loader(_emit_totals)  # lane k is the sum of the k-th run of REGISTER values


@inlined
def accumulate(array: Array, index: tuple[int, ...], value: Vector) -> None:
    store(array, index, load(array, index) + value)


@inlined
def copy(source: Array, target: Array) -> None:
    """Write ``source`` to the start of ``target``: several times faster than a slice assignment."""
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def padded(length: int) -> int:
    """``length`` rounded up to whole vectors."""
    return (length + LANES - 1) // LANES * LANES


@intrinsic
def scratch(_typing: Any, rows: Any, columns: Any) -> Any:
    """float32 zeros that start on a cache line: a load across two lines costs double."""
    array_type = types.Array(types.float32, 2, "C")

    def generate(context: Any, builder: Any, _signature: Any, shape: Any) -> Any:
        row_bytes = builder.mul(shape[1], shape[1].type(4))
        size = builder.mul(shape[0], row_bytes)
        array = context.make_array(array_type)(context, builder)
        memory = context.nrt.meminfo_alloc_aligned(builder, size, 64)
        data = context.nrt.meminfo_data(builder, memory)
        cgutils.memset(builder, data, size, 0)
        data, itemsize = builder.bitcast(data, FLOAT.as_pointer()), row_bytes.type(4)
        strides = row_bytes, itemsize
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=memory
        )
        return array._getvalue()

    return array_type(types.intp, types.intp), generate
