"""Transposing a rectangle of a matrix, in squares that fit the registers."""

from typing import Any

from numba.core import types
from numba.extending import intrinsic, register_jitable

from physioprior.kernels.simd.memory import address_of, is_addressable, read
from physioprior.kernels.simd.vector import Array, shuffle

Pair = tuple[int, int]

_SIDE = 8
_ZIPS = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
# Three exchanges make a transpose. Only the first crosses the middle of a register.
_EXCHANGES = (
    (4, ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15])),
    (2, _ZIPS),
    (1, _ZIPS),
)


@register_jitable(error_model="numpy", forceinline=False, _nrt=False)
def transpose(source: Array, corner: Pair, shape: Pair, target: Array, place: Pair) -> None:
    """Write the transpose of the rectangle at ``corner`` to ``place``."""
    (top, left), (rows, columns), (down, across) = corner, shape, place
    if min(rows, columns) < _SIDE:
        for row in range(rows):
            for column in range(columns):
                target[down + column, across + row] = source[top + row, left + column]
        return
    for row in range(0, rows, _SIDE):
        for column in range(0, columns, _SIDE):  # the last squares overlap their neighbours
            r, c = min(row, rows - _SIDE), min(column, columns - _SIDE)
            _transpose_square(source, (top + r, left + c), target, (down + c, across + r))


@intrinsic
def _transpose_square(_typing: Any, source: Any, corner: Any, target: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def starts(which: slice) -> list[Any]:
            kinds, values = signature.args[which], args[which]
            first = address_of(context, builder, types.void(*kinds), values)
            shape = context.make_array(kinds[0])(context, builder, values[0]).shape
            width = builder.extract_value(shape, 1)
            return [builder.gep(first, [builder.mul(width, width.type(k))]) for k in range(_SIDE)]

        rows = [read(builder, start, _SIDE) for start in starts(slice(0, 2))]
        for apart, patterns in _EXCHANGES:
            for k in (k for k in range(_SIDE) if not k & apart):
                pair = rows[k], rows[k + apart]
                rows[k], rows[k + apart] = (
                    shuffle(builder, *pair, pattern) for pattern in patterns
                )
        for values, start in zip(rows, starts(slice(2, 4)), strict=True):
            builder.store(values, builder.bitcast(start, values.type.as_pointer()), align=4)

    fits = is_addressable(source, corner) and is_addressable(target, place)
    return (types.void(source, corner, target, place), generate) if fits else None
