"""Eigendecomposition on a GPU: a program for each small positive semi-definite matrix.

torch's own waits for the device, to read whether it has converged. One-sided Jacobi turns pairs of
rows until all are orthogonal, and the same turns make the identity into the eigenvectors. In round
r, row i meets row i XOR r.
"""

import triton
import triton.language as tl
from torch import Tensor

from physioprior.kernels import gpu

_SETTLED = 1e-9  # the squared cosine between rows at which a sweep is the last
_MOST_SWEEPS = 30


@triton.jit
def _decompose(
    matrices: tl.tensor, values: tl.tensor, vectors: tl.tensor, n: int,
    SIZE: tl.constexpr, SETTLED: tl.constexpr, MOST_SWEEPS: tl.constexpr,
) -> None:  # fmt: skip
    number, i = tl.program_id(0).to(tl.int64), tl.arange(0, SIZE)
    row, column = i[:, None], i[None, :]
    real, lower = (row < n) & (column < n), tl.maximum(row, column) * n + tl.minimum(row, column)
    rows = tl.load(matrices + number * n * n + lower, real, other=0.0)
    trace = tl.sum(tl.sum(tl.where(row == column, tl.abs(rows), 0.0), 1), 0) + 1e-30
    rows, turned = rows / trace, (row == column).to(tl.float32)

    sweeps, worst = 0, 1.0
    while (worst > SETTLED) & (sweeps < MOST_SWEEPS):
        cosines = tl.zeros((SIZE,), tl.float32)
        for r in range(1, SIZE):
            partners = tl.broadcast_to(row ^ r, (SIZE, SIZE))
            others = tl.gather(rows, partners, 0)
            norm, dot = tl.sum(rows * rows, 1), tl.sum(rows * others, 1)
            other = tl.gather(norm, i ^ r, 0)  # the very number, so that both agree on the sign
            cosines = tl.maximum(cosines, dot * dot / (norm * other + 1e-24))
            gap = 0.5 * (other - norm)
            root = tl.sqrt(gap * gap + dot * dot + 1e-36)
            is_first = (gap > 0.0) | ((gap == 0.0) & (i < (i ^ r)))
            tangent = (dot / tl.where(is_first, gap + root, gap - root))[:, None]
            cosine = tl.rsqrt(1.0 + tangent * tangent)
            rows = cosine * (rows - tangent * others)
            turned = cosine * (turned - tangent * tl.gather(turned, partners, 0))
        worst = tl.max(cosines, 0)
        sweeps += 1

    lengths = tl.sum(turned * turned, 1)  # 1, but for rounding
    tl.store(values + number * n + i, trace * tl.sum(rows * turned, 1) / lengths, i < n)
    tl.store(vectors + (number * n + row) * n + column, turned / tl.sqrt(lengths)[:, None], real)


def forward(matrices: Tensor) -> tuple[Tensor, Tensor]:
    n, size = matrices.shape[-1], max(triton.next_power_of_2(matrices.shape[-1]), 2)
    values, rows = matrices.new_empty(matrices.shape[:-1]), matrices.new_empty(matrices.shape)
    gpu.launch(
        _decompose, (values.numel() // n,), matrices, values, rows, n,
        SIZE=size, SETTLED=_SETTLED, MOST_SWEEPS=_MOST_SWEEPS, num_warps=8 if size == 32 else 4,
    )  # fmt: skip
    return values, rows
