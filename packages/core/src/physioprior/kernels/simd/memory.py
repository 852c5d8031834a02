"""Moving vectors between arrays and registers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from physioprior.kernels.simd.vector import (
    FLOAT,
    LANES,
    VECTOR,
    VECTOR_TYPE,
    Array,
    Vector,
    inlined,
)


def address_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    values = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    index = [context.cast(builder, value, value_type, types.intp) for value, value_type in values]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def read(builder: Any, address: Any, lanes: int) -> Any:
    vector_type = ir.VectorType(FLOAT, lanes)
    return builder.load(builder.bitcast(address, vector_type.as_pointer()), align=4)


def is_addressable(array: Any, index: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index)


def vector_loader(emit: Callable[[Any, Any], Any]) -> Any:
    """An intrinsic (array, index tuple) → vector, from ``emit(builder, address)``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, address_of(context, builder, signature, args))

    def signature(_typing: Any, array: Any, index: Any) -> Any:
        return (VECTOR_TYPE(array, index), generate) if is_addressable(array, index) else None

    return intrinsic(signature)


# load(array, index tuple) reads along the last axis.
load = vector_loader(lambda builder, address: read(builder, address, LANES))


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector along the last axis of ``array``, from ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = address_of(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, VECTOR.as_pointer()), align=4)

    return (types.void(array, index, value), generate) if is_addressable(array, index) else None


@inlined
def accumulate(array: Array, index: tuple[int, ...], value: Vector) -> None:
    store(array, index, load(array, index) + value)


@inlined
def row(array: Array, index: int) -> Vector:
    """A row of a (rows, LANES) array."""
    return load(array, (index, 0))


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


@inlined
def padded(length: int) -> int:
    """``length`` rounded up to whole vectors."""
    return (length + LANES - 1) // LANES * LANES
