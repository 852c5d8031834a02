"""Copying a rectangle of a matrix, or transposing it in squares that fit the registers."""

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from physioprior.kernels.simd.memory import address_of, is_addressable, load, read, store
from physioprior.kernels.simd.vector import LANES, Array, routine, shuffle

Pair = tuple[int, int]

_TILE = 8
_INTERLEAVE = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
# Three exchanges make a transpose. Only the first crosses the middle of a register.
_EXCHANGES = (
    (4, ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15])),
    (2, _INTERLEAVE),
    (1, _INTERLEAVE),
)


@routine
def copy_rectangle(source: Array, corner: Pair, shape: Pair, target: Array, to: Pair) -> None:
    whole = shape[1] // LANES * LANES
    for row in range(shape[0]):
        for column in range(0, whole, LANES):
            values = load(source, (corner[0] + row, corner[1] + column))
            store(target, (to[0] + row, to[1] + column), values)
        source_row, target_row = source[corner[0] + row, corner[1] :], target[to[0] + row, to[1] :]
        for column in range(np.uint64(whole), np.uint64(shape[1])):
            target_row[column] = source_row[column]


@routine
def transpose(source: Array, corner: Pair, shape: Pair, target: Array, destination: Pair) -> None:
    """Write the transpose of the rectangle at ``corner`` to ``destination``."""
    (top, left), (rows, columns), (target_top, target_left) = corner, shape, destination
    if min(rows, columns) < _TILE:
        for row in range(rows):
            for column in range(columns):
                target[target_top + column, target_left + row] = source[top + row, left + column]
        return
    for row in range(0, rows, _TILE):
        for column in range(0, columns, _TILE):  # the last squares overlap their neighbours
            r, c = min(row, rows - _TILE), min(column, columns - _TILE)
            target_corner = target_top + c, target_left + r
            _transpose_square(source, (top + r, left + c), target, target_corner)


@intrinsic
def _transpose_square(_typing: Any, source: Any, corner: Any, target: Any, destination: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row_addresses(operand: slice) -> list[Any]:
            arg_types, values = signature.args[operand], args[operand]
            first = address_of(context, builder, types.void(*arg_types), values)
            shape = context.make_array(arg_types[0])(context, builder, values[0]).shape
            width = builder.extract_value(shape, 1)
            return [builder.gep(first, [builder.mul(width, width.type(k))]) for k in range(_TILE)]

        rows = [read(builder, start, _TILE) for start in row_addresses(slice(0, 2))]
        for stride, patterns in _EXCHANGES:
            for k in (k for k in range(_TILE) if not k & stride):
                pair = rows[k], rows[k + stride]
                rows[k], rows[k + stride] = (shuffle(builder, *pair, lanes) for lanes in patterns)
        for values, start in zip(rows, row_addresses(slice(2, 4)), strict=True):
            builder.store(values, builder.bitcast(start, values.type.as_pointer()), align=4)

    is_valid = is_addressable(source, corner) and is_addressable(target, destination)
    return (types.void(source, corner, target, destination), generate) if is_valid else None
