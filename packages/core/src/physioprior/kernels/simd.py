"""A float32 vector type for numba kernels, held in registers.

LLVM's loop vectoriser neither keeps a tile of accumulators in registers nor vectorises ``exp``,
so the kernels spell out their vectors. LLVM splits one into as many registers as the CPU needs.

Nothing here checks bounds: callers pad the last axis with :func:`padded`. numba's cache does not
notice an edit to this file; delete ``__pycache__`` after one.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)


def _register_layout() -> tuple[int, int]:
    """Floats per register, and registers per vector so that five accumulators never spill."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    if "+avx512dq" in features:
        return 16, 4
    return (8, 2) if "+avx" in features else (4, 4)


REGISTER, PARTS = _register_layout()
LANES = REGISTER * PARTS

Vector = Any  # exists only inside compiled code
Array = np.ndarray[Any, Any]

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)

inlined = register_jitable(forceinline=True, error_model="numpy")


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _vector:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first_lane = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, first_lane, first_lane, [0] * LANES)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generator for ``emit(builder, *vectors)``; scalar arguments fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _typing, a, b: (_vector(a, b), _lanewise(emit)))


def _define_operator(symbol: Any, instruction: str) -> None:
    """In place: an overload would be compiled as a function, for each kind of operand."""
    generate = _lanewise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    type_callable(symbol)(lambda _context: lambda a, b: _vector if _vector in (a, b) else None)
    for operands in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
        lower_builtin(symbol, *operands)(generate)


# "contract" lets LLVM turn a * b + c into one fused multiply-add.
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

# A NaN in the first argument comes through, so a diverged run stays visible.
at_most = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
at_least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        symbol = f"llvm.{name}.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), vectors)

    return emit


sqrt = intrinsic(lambda _typing, a: (_vector(a), _lanewise(_builtin("sqrt"))))
fused = intrinsic(lambda _typing, a, b, c: (_vector(a, b, c), _lanewise(_builtin("fmuladd"))))
copysign = _binary(_builtin("copysign"))


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """A vector with ``value`` in every lane."""
    return _vector(value), _lanewise(lambda _builder, vector: vector)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _read(builder: Any, address: Any, lanes: int) -> Any:
    vector_type = ir.VectorType(_FLOAT, lanes)
    return builder.load(builder.bitcast(address, vector_type.as_pointer()), align=4)


def _is_addressable(array: Any, index: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index)


def _loader(emit: Callable[[Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, _address(context, builder, signature, args))

    return intrinsic(
        lambda _typing, array, index: (
            (_vector(array, index), generate) if _is_addressable(array, index) else None
        )
    )


def _emit_repeated(builder: Any, address: Any) -> Any:
    register = _read(builder, address, REGISTER)
    return _shuffle(builder, register, register, list(range(REGISTER)) * PARTS)


def _emit_staggered(builder: Any, address: Any) -> Any:
    starts = (builder.gep(address, [_INT(k)]) for k in range(PARTS))
    return _join(builder, [_read(builder, start, REGISTER) for start in starts])


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        joined = list(range(2 * parts[0].type.count))
        parts = [_shuffle(builder, parts[k], parts[k + 1], joined) for k in range(0, len(parts), 2)]
    return parts[0]


# Each takes (array, index tuple) and reads along the last axis.
load = _loader(lambda builder, address: _read(builder, address, LANES))
load_repeated = _loader(_emit_repeated)  # the same REGISTER values in every part
load_staggered = _loader(_emit_staggered)  # part k holds REGISTER values, from k further on


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector along the last axis of ``array``, from ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return (types.void(array, index, value), generate) if _is_addressable(array, index) else None


@intrinsic
def prefetch(_typing: Any, array: Any, start: Any) -> Any:
    """Ask for LANES values of a contiguous array, counted through its axes. They need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        ask = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES, 16):
            address = builder.gep(data, [builder.add(args[1], args[1].type(line))])
            builder.call(ask, [builder.bitcast(address, cgutils.voidptr_t), *map(_INT, (0, 2, 1))])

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
                rows[k], rows[k + apart] = (_shuffle(builder, *pair, own) for own in patterns)
        for k, values in enumerate(rows):
            pointer = builder.bitcast(address(2, column, k, row), values.type.as_pointer())
            builder.store(values, pointer, align=4)

    fits = _is_addressable(source, index) and _is_addressable(target, index)
    return (types.void(source, index, target), generate) if fits else None


@intrinsic
def total(_typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        while (count := value.type.count) > 1:
            halves = list(range(count // 2)), list(range(count // 2, count))
            value = builder.fadd(*(_shuffle(builder, value, value, half) for half in halves))
        return builder.extract_element(value, _INT(0))

    return types.float32(vector), _lanewise(emit)


@intrinsic
def fold_product(_typing: Any, array: Any, index: Any, one: Any, other: Any) -> Any:
    """Add the lanes' products to REGISTER values of ``array``: a sum that :func:`totals` ends."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        sums = _read(builder, address, REGISTER)
        for first in range(0, LANES, REGISTER):
            parts = (_shuffle(builder, x, x, [*range(first, first + REGISTER)]) for x in args[2:])
            sums = builder.fadd(sums, builder.fmul(*parts, flags=["contract"]), flags=["contract"])
        builder.store(sums, builder.bitcast(address, sums.type.as_pointer()), align=4)

    return (
        (types.void(array, index, one, other), generate) if _is_addressable(array, index) else None
    )


def _emit_totals(builder: Any, address: Any) -> Any:
    def halved(one: Any, other: Any) -> Any:
        sides = ([*range(side, 2 * REGISTER, 2)] for side in (0, 1))
        return builder.fadd(*(_shuffle(builder, one, other, lanes) for lanes in sides))

    rows = [
        _read(builder, builder.gep(address, [_INT(k * REGISTER)]), REGISTER) for k in range(LANES)
    ]
    while len(rows) > PARTS:
        rows = [halved(*rows[k : k + 2]) for k in range(0, len(rows), 2)]
    return _join(builder, rows)


totals = _loader(_emit_totals)  # of the next LANES runs of REGISTER values


@intrinsic
def _low_bits_to_exponent(_typing: Any, vector: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        integers = ir.VectorType(_INT, LANES)
        shifted = builder.shl(builder.bitcast(value, integers), integers([23] * LANES))
        return builder.bitcast(shifted, _VECTOR)

    return _vector(vector), _lanewise(emit)


# Adding this rounds a float32 to an integer n, and leaves the exponent n + 127 in its low bits.
_ROUNDER = 1.5 * 2**23 + 127
TAME = 126.0
_LN2 = math.log(2)


def _avx512(builder: Any, name: str, *operands: Any) -> Any:
    """Apply an unmasked AVX-512 instruction to each register; an int is its immediate operand."""
    register, results = ir.VectorType(_FLOAT, REGISTER), []
    for first in range(0, LANES, REGISTER):
        lanes = list(range(first, first + REGISTER))
        args = [_INT(x) if isinstance(x, int) else _shuffle(builder, x, x, lanes) for x in operands]
        args += [register(ir.Undefined), ir.IntType(16)(-1), _INT(4)]  # 4: the current rounding
        kind = ir.FunctionType(register, [arg.type for arg in args])
        symbol = f"llvm.x86.avx512.mask.{name}.ps.512"
        results.append(
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)
        )
    return _join(builder, results)


@intrinsic
def _minus_floor(_typing: Any, vector: Any) -> Any:
    return _vector(vector), _lanewise(lambda builder, x: _avx512(builder, "reduce", x, 1))


_times_two_to_floor = _binary(lambda builder, a, b: _avx512(builder, "scalef", a, b))


def _exp2_avx512(one: Vector, other: Vector, _is_tame: bool) -> Vector:
    x = one * other
    r = _minus_floor(x)
    # A minimax fit of 2ʳ on [0, 1], good to 1e-7.
    series = (((r * 0.00186713127 + 0.00901702776) * r + 0.055799915) * r + 0.24016445) * r
    return _times_two_to_floor((series + 0.693151312) * r + 1.0, x)


def _exp2_anywhere(one: Vector, other: Vector, is_tame: bool) -> Vector:
    if not is_tame:
        one, other = at_most(at_least(one * other, -TAME), TAME + 1), splat(1.0)
    coded = fused(one, other, _ROUNDER)
    r = fused(one, other, _ROUNDER - coded)
    # A minimax fit of 2ʳ on [−½, ½], good to 1e-7.
    series = (((r * 0.00132647273 + 0.00967151279) * r + 0.0555073374) * r + 0.240222421) * r
    return ((series + 0.693146978) * r + 1.0) * _low_bits_to_exponent(coded)


# 2 to the product of two vectors. It is faster if told that none lies beyond ±TAME.
exp2_of_product = inlined(_exp2_avx512 if REGISTER == 16 else _exp2_anywhere)


@inlined
def exp2(x: Vector) -> Vector:
    return exp2_of_product(x, splat(1.0), False)


@inlined
def elu(x: Vector) -> Vector:
    negative = at_most(at_least(x, -87.0), 0.0)
    coded = negative * (1 / _LN2) + _ROUNDER
    r = negative - (coded - _ROUNDER) * _LN2  # negative = n ln 2 + r
    series = (((r * (1 / 720) + 1 / 120) * r + 1 / 24) * r + 1 / 6) * r + 0.5
    power, rest = _low_bits_to_exponent(coded), (series * r + 1.0) * r  # 2ⁿ, and eʳ − 1
    return at_least(x, power * rest + (power - 1.0))  # eˣ − 1 ≥ x, so this picks the right branch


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
        data, item = builder.bitcast(data, _FLOAT.as_pointer()), row.type(4)
        context.populate_array(
            array, data=data, shape=shape, strides=(row, item), itemsize=item, meminfo=memory
        )
        return array._getvalue()

    return kind(types.intp, types.intp), generate
