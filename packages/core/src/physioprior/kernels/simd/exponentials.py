"""Powers of two, and the functions made from them, as polynomials on vectors."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from physioprior.kernels.simd.vector import (
    FLOAT,
    INT,
    LANES,
    REGISTER,
    VECTOR,
    VECTOR_TYPE,
    Vector,
    binary,
    fma,
    inlined,
    join,
    lanewise,
    maximum,
    minimum,
    shuffle,
    splat,
    splat_constant,
)


@intrinsic
def low_bits_to_exponent(_typing: Any, vector: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        integers = ir.VectorType(INT, LANES)
        shifted = builder.shl(builder.bitcast(value, integers), integers([23] * LANES))
        return builder.bitcast(shifted, VECTOR)

    return VECTOR_TYPE(vector), lanewise(emit)


LOG2_E = 1 / math.log(2)
# Adding this rounds a float32 to an integer n, and leaves the exponent n + 127 in its low bits.
ROUNDER = 1.5 * 2**23 + 127
MAX_EXPONENT = 126.0  # the largest exponent, either way, that ``exp2_of_product`` accepts


def _avx512(builder: Any, name: str, *operands: Any) -> Any:
    """Apply an unmasked AVX-512 instruction to each register; an int is its immediate operand."""
    register, results = ir.VectorType(FLOAT, REGISTER), []
    for first in range(0, LANES, REGISTER):
        lanes = list(range(first, first + REGISTER))
        args = [INT(x) if isinstance(x, int) else shuffle(builder, x, x, lanes) for x in operands]
        args += [register(ir.Undefined), ir.IntType(16)(-1), INT(4)]  # 4: the current rounding
        function_type = ir.FunctionType(register, [arg.type for arg in args])
        symbol = f"llvm.x86.avx512.mask.{name}.ps.512"
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        results.append(builder.call(function, args))
    return join(builder, results)


@intrinsic
def _fractional_part(_typing: Any, vector: Any) -> Any:
    return VECTOR_TYPE(vector), lanewise(lambda builder, x: _avx512(builder, "reduce", x, 1))


_times_two_to_floor = binary(lambda builder, a, b: _avx512(builder, "scalef", a, b))


def _exp2_avx512(a: Vector, b: Vector) -> Vector:
    x = a * b
    r = _fractional_part(x)
    # A minimax fit of 2ʳ on [0, 1], good to 1e-7.
    series = (((r * 0.00186713127 + 0.00901702776) * r + 0.055799915) * r + 0.24016445) * r
    return _times_two_to_floor((series + 0.693151312) * r + 1.0, x)


def _exp2_generic(a: Vector, b: Vector) -> Vector:
    rounded = fma(a, b, splat_constant(ROUNDER))
    r = fma(a, b, splat_constant(ROUNDER) - rounded)
    # A minimax fit of 2ʳ on [−½, ½], good to 1e-7.
    series = r * splat_constant(0.00132647273) + splat_constant(0.00967151279)
    series = series * r + splat_constant(0.0555073374)
    series = (series * r + splat_constant(0.240222421)) * r + splat_constant(0.693146978)
    power = low_bits_to_exponent(rounded)
    return fma(series, r * power, power)


# 2 to the power of a · b, without clamping: the product must lie within ±126.
exp2_of_product = inlined(_exp2_avx512 if REGISTER == 16 else _exp2_generic)


@inlined
def exp2(x: Vector) -> Vector:
    return exp2_of_product(minimum(maximum(x, -MAX_EXPONENT), MAX_EXPONENT + 1), splat(1.0))


@inlined
def sigmoid(x: Vector) -> Vector:
    return 1.0 / (1.0 + exp2(x * -LOG2_E))


@inlined
def tanh(x: Vector) -> Vector:
    """Good to 2e-7 absolutely, but not relatively near 0."""
    return 2.0 * sigmoid(2.0 * x) - 1.0


@inlined
def elu(x: Vector) -> Vector:
    """Good to 2e-7 absolutely. Since eˣ − 1 ≥ x, the maximum picks the right branch."""
    negative = minimum(x, 0.0)
    if REGISTER != 16:  # AVX-512's instruction underflows to 0 by itself
        negative = maximum(negative, -MAX_EXPONENT / LOG2_E)
    return maximum(x, exp2_of_product(negative, splat(LOG2_E)) - 1.0)
