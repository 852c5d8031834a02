"""Eigendecomposition of many small positive semi-definite matrices on a CPU, one per SIMD lane.

On a small matrix, LAPACK spends its time on branches. One-sided Jacobi has none. It rotates the
columns of a Cholesky factor until they are orthogonal. They are then the eigenvectors, each scaled
by the root of its eigenvalue. Entry i of column j is row j · n + i of the scratch array.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.memory import load, scratch, store
from physioprior.kernels.simd.vector import (
    LANES,
    Array,
    copysign,
    horizontal_sum,
    maximum,
    splat,
    sqrt,
)
from physioprior.kernels.threading import ThreadShare, thread_range

_SHIFT = 2e-6  # added to the diagonal, as a fraction of the trace, so singular matrices factorise
_TOLERANCE = 1e-9  # converged when the squared cosines between columns are below it
_MAX_SWEEPS = 30


@inline_routine
def _cholesky(n: int, columns: Array) -> None:
    """Cholesky's factorisation, in place."""
    for j in range(n):
        for k in range(j):
            weight = load(columns, (k * n + j, 0))
            for i in range(j, n):
                remainder = load(columns, (j * n + i, 0)) - weight * load(columns, (k * n + i, 0))
                store(columns, (j * n + i, 0), remainder)
        pivot = maximum(load(columns, (j * n + j, 0)), _SHIFT / 4)
        store(columns, (j * n + j, 0), pivot)
        scale = 1.0 / sqrt(pivot)
        for i in range(j, n):
            store(columns, (j * n + i, 0), scale * load(columns, (j * n + i, 0)))


@inline_routine
def _squared_norms(n: int, columns: Array, norms: Array) -> None:
    """Each column's squared length."""
    for j in range(n):
        norm = splat(0.0)
        for i in range(j * n, (j + 1) * n):
            norm = norm + load(columns, (i, 0)) * load(columns, (i, 0))
        store(norms, (j, 0), norm)


@inline_routine
def _sweep(n: int, pairs: Array, columns: Array, norms: Array, angles: Array) -> float:
    """Orthogonalise each pair of columns. Return the largest squared cosine, summed over lanes.

    The pairs of a round share no column, so the CPU can overlap their square roots and divisions.
    """
    max_squared_cosine = splat(0.0)
    for round_pairs in pairs:
        for k in range(len(round_pairs)):
            p, q = round_pairs[k, 0], round_pairs[k, 1]
            dot = splat(0.0)
            for i in range(n):
                dot = dot + load(columns, (p * n + i, 0)) * load(columns, (q * n + i, 0))
            store(angles, (2 * k, 0), dot)
        for k in range(len(round_pairs)):
            p, q = round_pairs[k, 0], round_pairs[k, 1]
            dot, first, second = load(angles, (2 * k, 0)), load(norms, (p, 0)), load(norms, (q, 0))
            max_squared_cosine = maximum(max_squared_cosine, dot * dot / (first * second))
            gap = 0.5 * (second - first)
            tangent = dot / (gap + copysign(sqrt(gap * gap + dot * dot + 1e-36), gap))
            cosine = 1.0 / sqrt(1.0 + tangent * tangent)
            store(angles, (2 * k, 0), cosine)
            store(angles, (2 * k + 1, 0), cosine * tangent)
            store(norms, (p, 0), first - tangent * dot)
            store(norms, (q, 0), second + tangent * dot)
        for k in range(len(round_pairs)):
            p, q = round_pairs[k, 0] * n, round_pairs[k, 1] * n
            cosine, sine = load(angles, (2 * k, 0)), load(angles, (2 * k + 1, 0))
            for i in range(n):
                left, right = load(columns, (p + i, 0)), load(columns, (q + i, 0))
                store(columns, (p + i, 0), cosine * left - sine * right)
                store(columns, (q + i, 0), sine * left + cosine * right)
    return horizontal_sum(max_squared_cosine)


@inline_routine
def _decompose_group(matrices: Array, pairs: Array, values: Array, vectors: Array) -> None:
    """Decompose at most LANES matrices. Unused lanes repeat the last one."""
    count, n = values.shape
    columns, norms, angles = scratch(n * n, LANES), scratch(n, LANES), scratch(n, LANES)
    traces = np.full(LANES, 1e-30, np.float32)
    for lane in range(LANES):
        matrix = matrices[min(lane, count - 1)]
        for i in range(n):
            traces[lane] += abs(matrix[i, i])
        scale = np.float32(1) / traces[lane]
        for i in range(n):
            for j in range(i + 1):
                columns[j * n + i, lane] = scale * matrix[i, j]
            columns[i * n + i, lane] += _SHIFT
    _cholesky(n, columns)
    for _ in range(_MAX_SWEEPS):
        _squared_norms(n, columns, norms)
        if not _sweep(n, pairs, columns, norms, angles) > _TOLERANCE:
            break
    _squared_norms(n, columns, norms)
    for lane in range(count):
        for j in range(n):
            values[lane, j] = (norms[j, lane] - _SHIFT) * traces[lane]
            scale = np.float32(1) / np.sqrt(norms[j, lane])
            for i in range(n):
                vectors[lane, j, i] = scale * columns[j * n + i, lane]


@kernel
def _decompose(
    share: ThreadShare, matrices: Array, pairs: Array, values: Array, vectors: Array
) -> None:
    """``pairs`` is (rounds, pairs, 2). Each row of a matrix of ``vectors`` gets an eigenvector."""
    for group in thread_range(share, -(-len(matrices) // LANES)):
        start, stop = group * LANES, (group + 1) * LANES
        _decompose_group(matrices[start:stop], pairs, values[start:stop], vectors[start:stop])


def forward(matrices: Tensor) -> tuple[Tensor, Tensor]:
    n = matrices.shape[-1]
    values, rows = matrices.new_empty(matrices.shape[:-1]), matrices.new_empty(matrices.shape)
    _decompose(
        matrices.view(-1, n, n), _round_robin_pairs(n), values.view(-1, n), rows.view(-1, n, n)
    )
    return values, rows


@cache
def _round_robin_pairs(n: int) -> Tensor:
    """All pairs of n columns, in rounds where none appears twice: (rounds, n // 2, 2)."""
    seats = n - 1 + n % 2  # the circle method: these rotate, and with an even n the last is fixed
    rounds = [
        [((r + k) % seats, (r - k) % seats) for k in range(1, (seats + 1) // 2)]
        + [(r, seats)] * (n % 2 == 0)
        for r in range(seats)
    ]
    return torch.tensor(rounds, dtype=torch.int64).view(seats, n // 2, 2)
