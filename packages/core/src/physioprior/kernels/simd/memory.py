"""Moving vectors between arrays and registers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
)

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


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _read(builder: Any, address: Any, lanes: int) -> Any:
    vector_type = ir.VectorType(FLOAT, lanes)
    return builder.load(builder.bitcast(address, vector_type.as_pointer()), align=4)


def _is_addressable(array: Any, index: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index)


def _loader(emit: Callable[[Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, _address(context, builder, signature, args))

    return intrinsic(
        lambda _typing, array, index: (
            (VECTOR_TYPE(array, index), generate) if _is_addressable(array, index) else None
        )
    )


def _emit_repeated(builder: Any, address: Any) -> Any:
    register = _read(builder, address, REGISTER)
    return shuffle(builder, register, register, list(range(REGISTER)) * PARTS)


def _emit_staggered(builder: Any, address: Any) -> Any:
    starts = (builder.gep(address, [INT(k)]) for k in range(PARTS))
    return join(builder, [_read(builder, start, REGISTER) for start in starts])


# Each takes (array, index tuple) and reads along the last axis.
load = _loader(lambda builder, address: _read(builder, address, LANES))
load_repeated = _loader(_emit_repeated)  # the same REGISTER values in every part
load_staggered = _loader(_emit_staggered)  # part k holds REGISTER values, from k further on


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector along the last axis of ``array``, from ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, VECTOR.as_pointer()), align=4)

    return (types.void(array, index, value), generate) if _is_addressable(array, index) else None


@intrinsic
def prefetch(_typing: Any, array: Any, start: Any) -> Any:
    """Ask for LANES values of a contiguous array, counted through its axes. They need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        ask = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES, 16):
            address = builder.gep(data, [builder.add(args[1], args[1].type(line))])
            builder.call(ask, [builder.bitcast(address, cgutils.voidptr_t), *map(INT, (0, 2, 1))])

    return types.void(array, types.intp), generate


TILE = 8
_ZIPS = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
_EXCHANGES = (
    (4, ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15])),
    (2, _ZIPS),
    (1, _ZIPS),
)


@intrinsic
def transpose_tile(_typing: Any, source: Any, index: Any, target: Any) -> Any:
    """Copy the TILE × TILE square at ``index``, two int64, to its transposed place."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        row, column = cgutils.unpack_tuple(builder, args[1])

        def address(which: int, first: Any, offset: int, second: Any) -> Any:
            array = context.make_array(signature.args[which])(context, builder, args[which])
            at = [builder.add(first, first.type(offset)), second]
            return cgutils.get_item_pointer(context, builder, signature.args[which], array, at)

        rows = [_read(builder, address(0, row, k, column), TILE) for k in range(TILE)]
        # Three exchanges make a transpose. Only the first crosses the middle of a register.
        for apart, patterns in _EXCHANGES:
            for k in (k for k in range(TILE) if not k & apart):
                pair = rows[k], rows[k + apart]
                rows[k], rows[k + apart] = (shuffle(builder, *pair, own) for own in patterns)
        for k, values in enumerate(rows):
            pointer = builder.bitcast(address(2, column, k, row), values.type.as_pointer())
            builder.store(values, pointer, align=4)

    fits = _is_addressable(source, index) and _is_addressable(target, index)
    return (types.void(source, index, target), generate) if fits else None


@intrinsic
def fold_product(_typing: Any, array: Any, index: Any, one: Any, other: Any) -> Any:
    """Add the lanes' products to REGISTER values of ``array``: a sum that :func:`totals` ends."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        sums = _read(builder, address, REGISTER)
        for first in range(0, LANES, REGISTER):
            parts = (shuffle(builder, x, x, [*range(first, first + REGISTER)]) for x in args[2:])
            sums = builder.fadd(sums, builder.fmul(*parts, flags=["contract"]), flags=["contract"])
        builder.store(sums, builder.bitcast(address, sums.type.as_pointer()), align=4)

    return (
        (types.void(array, index, one, other), generate) if _is_addressable(array, index) else None
    )


def _emit_totals(builder: Any, address: Any) -> Any:
    def halved(one: Any, other: Any) -> Any:
        sides = ([*range(side, 2 * REGISTER, 2)] for side in (0, 1))
        return builder.fadd(*(shuffle(builder, one, other, lanes) for lanes in sides))

    rows = [
        _read(builder, builder.gep(address, [INT(k * REGISTER)]), REGISTER) for k in range(LANES)
    ]
    while len(rows) > PARTS:
        rows = [halved(*rows[k : k + 2]) for k in range(0, len(rows), 2)]
    return join(builder, rows)


totals = _loader(_emit_totals)  # of the next LANES runs of REGISTER values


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
    kind = types.Array(types.float32, 2, "C")

    def generate(context: Any, builder: Any, _signature: Any, shape: Any) -> Any:
        row = builder.mul(shape[1], shape[1].type(4))  # bytes
        size, array = builder.mul(shape[0], row), context.make_array(kind)(context, builder)
        memory = context.nrt.meminfo_alloc_aligned(builder, size, 64)
        data = context.nrt.meminfo_data(builder, memory)
        cgutils.memset(builder, data, size, 0)
        data, item = builder.bitcast(data, FLOAT.as_pointer()), row.type(4)
        context.populate_array(
            array, data=data, shape=shape, strides=(row, item), itemsize=item, meminfo=memory
        )
        return array._getvalue()

    return kind(types.intp, types.intp), generate
