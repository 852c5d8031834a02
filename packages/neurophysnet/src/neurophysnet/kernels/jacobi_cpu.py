"""Eigendecomposition of many small positive semi-definite matrices, one in each vector lane.

LAPACK spends a small matrix's time on branches. One-sided Jacobi has none: it rotates the columns
of a Cholesky factor until they are orthogonal, and they are then the eigenvectors, each scaled by
the root of its eigenvalue. Entry i of column j of the factor is row j · n + i of the scratch space.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from physioprior.kernels.launch import kernel, routine
from physioprior.kernels.simd.memory import load, scratch, store
from physioprior.kernels.simd.vector import LANES, Array, at_least, copysign, splat, sqrt, total
from physioprior.kernels.threading import Share, thread_range

_SHIFT = 2e-6  # of the trace: it keeps the factor of a singular matrix real
_SETTLED = 1e-9  # the squared cosine between columns at which a sweep is the last
_MOST_SWEEPS = 30


@routine
def _factor(n: int, columns: Array) -> None:
    """Cholesky's factorisation, in place."""
    for j in range(n):
        for k in range(j):
            weight = load(columns, (k * n + j, 0))
            for i in range(j, n):
                rest = load(columns, (j * n + i, 0)) - weight * load(columns, (k * n + i, 0))
                store(columns, (j * n + i, 0), rest)
        pivot = at_least(load(columns, (j * n + j, 0)), _SHIFT / 4)
        store(columns, (j * n + j, 0), pivot)
        scale = 1.0 / sqrt(pivot)
        for i in range(j, n):
            store(columns, (j * n + i, 0), scale * load(columns, (j * n + i, 0)))


@routine
def _measure(n: int, columns: Array, norms: Array) -> None:
    """Each column's squared length."""
    for j in range(n):
        norm = splat(0.0)
        for i in range(j * n, (j + 1) * n):
            norm = norm + load(columns, (i, 0)) * load(columns, (i, 0))
        store(norms, (j, 0), norm)


@routine
def _sweep(n: int, pairs: Array, columns: Array, norms: Array, angles: Array) -> float:
    """Make each pair of columns orthogonal in turn, and return how far from that they were.

    A round's pairs share no column, so their long chains of roots and divisions overlap.
    """
    worst = splat(0.0)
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
            worst = at_least(worst, dot * dot / (first * second))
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
    return total(worst)


@routine
def _decompose_group(matrices: Array, pairs: Array, values: Array, vectors: Array) -> None:
    """At most LANES matrices. Spare lanes repeat the last."""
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
    _factor(n, columns)
    for _ in range(_MOST_SWEEPS):
        _measure(n, columns, norms)
        if not _sweep(n, pairs, columns, norms, angles) > _SETTLED:
            break
    _measure(n, columns, norms)
    for lane in range(count):
        for j in range(n):
            values[lane, j] = (norms[j, lane] - _SHIFT) * traces[lane]
            scale = np.float32(1) / np.sqrt(norms[j, lane])
            for i in range(n):
                vectors[lane, j, i] = scale * columns[j * n + i, lane]


@kernel
def _decompose(share: Share, matrices: Array, pairs: Array, values: Array, vectors: Array) -> None:
    """``pairs`` is (rounds, pairs, 2). Each row of a matrix of ``vectors`` gets an eigenvector."""
    for group in thread_range(share, -(-len(matrices) // LANES)):
        a, b = group * LANES, (group + 1) * LANES
        _decompose_group(matrices[a:b], pairs, values[a:b], vectors[a:b])


def forward(matrices: Tensor) -> tuple[Tensor, Tensor]:
    n = matrices.shape[-1]
    values, rows = matrices.new_empty(matrices.shape[:-1]), matrices.new_empty(matrices.shape)
    _decompose(matrices.view(-1, n, n), _tournament(n), values.view(-1, n), rows.view(-1, n, n))
    return values, rows


@cache
def _tournament(n: int) -> Tensor:
    """All pairs of n columns, in rounds where none appears twice: (rounds, n // 2, 2)."""
    seats = n - 1 + n % 2  # they turn; with an even n, the last column stays where it is
    rounds = [
        [((r + k) % seats, (r - k) % seats) for k in range(1, (seats + 1) // 2)]
        + [(r, seats)] * (n % 2 == 0)
        for r in range(seats)
    ]
    return torch.tensor(rounds, dtype=torch.int64).view(seats, n // 2, 2)
