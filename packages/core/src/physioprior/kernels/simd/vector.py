"""The numba type of a SIMD vector, and its arithmetic."""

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

FLOAT, INT = ir.FloatType(), ir.IntType(32)
VECTOR = ir.VectorType(FLOAT, LANES)

# A decorator for helpers that create no arrays. It turns off reference counting, which would slow
# the loops around them.
inlined = register_jitable(forceinline=True, error_model="numpy", _nrt=False)
# The same for a helper that is compiled once, and called
routine = register_jitable(forceinline=False, error_model="numpy", _nrt=False)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


VECTOR_TYPE = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(lanes))(lanes))


def join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        joined = list(range(2 * parts[0].type.count))
        parts = [shuffle(builder, parts[k], parts[k + 1], joined) for k in range(0, len(parts), 2)]
    return parts[0]


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == VECTOR_TYPE:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first_lane = builder.insert_element(VECTOR(ir.Undefined), scalar, INT(0))
    return shuffle(builder, first_lane, first_lane, [0] * LANES)


def lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generator for ``emit(builder, *vectors)``; scalar arguments fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _typing, a, b: (VECTOR_TYPE(a, b), lanewise(emit)))


def _define_operator(symbol: Any, instruction: str) -> None:
    """Emit the instruction inline. An overload would compile a function for each operand type."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=["contract"])

    def result_type(a: Any, b: Any) -> Any:
        return VECTOR_TYPE if VECTOR_TYPE in (a, b) else None

    type_callable(symbol)(lambda _context: result_type)
    vector, scalar = VECTOR_TYPE, types.Number
    for operands in ((vector, vector), (vector, scalar), (scalar, vector)):
        lower_builtin(symbol, *operands)(lanewise(emit))


# "contract" lets LLVM turn a * b + c into one fused multiply-add.
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

# A NaN in the first argument comes through, so a diverged run stays visible.
minimum = binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
maximum = binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))


@intrinsic
def select_positive(_typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """``chosen`` in the lanes where ``condition`` is above 0."""

    def emit(builder: Any, value: Any, *options: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", value, VECTOR(None)), *options)

    return VECTOR_TYPE(condition, chosen, otherwise), lanewise(emit)


@inlined
def where_positive(condition: Vector, value: Vector) -> Vector:
    return select_positive(condition, value, 0.0)


def _llvm_intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        function_type = ir.FunctionType(VECTOR, [VECTOR] * len(vectors))
        symbol = f"llvm.{name}.v{LANES}f32"
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        return builder.call(function, vectors)

    return emit


sqrt = intrinsic(lambda _typing, a: (VECTOR_TYPE(a), lanewise(_llvm_intrinsic("sqrt"))))
_fmuladd = lanewise(_llvm_intrinsic("fmuladd"))
fma = intrinsic(lambda _typing, a, b, c: (VECTOR_TYPE(a, b, c), _fmuladd))
copysign = binary(_llvm_intrinsic("copysign"))


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """A vector with ``value`` in every lane."""
    return VECTOR_TYPE(value), lanewise(lambda _builder, vector: vector)


@intrinsic
def _fenced(_typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(FLOAT, [FLOAT])
        symbol = "llvm.arithmetic.fence.f32"
        fence = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        scalar = context.cast(builder, args[0], signature.args[0], types.float32)
        return _as_vector(context, builder, builder.call(fence, [scalar]), types.float32)

    return VECTOR_TYPE(value), generate


# Like ``splat``, but the constant stays in a register: LLVM reloads a plain one at each use. The
# gain was measured only with AVX.
splat_constant = _fenced if REGISTER == 8 else splat


@intrinsic
def horizontal_sum(_typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        while (count := value.type.count) > 1:
            halves = list(range(count // 2)), list(range(count // 2, count))
            value = builder.fadd(*(shuffle(builder, value, value, half) for half in halves))
        return builder.extract_element(value, INT(0))

    return types.float32(vector), lanewise(emit)
