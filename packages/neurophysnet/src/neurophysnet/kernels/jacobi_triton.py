"""Eigendecomposition on a GPU: one Triton program for each small positive semi-definite matrix.

Torch's ``eigh`` synchronises with the device to check convergence. One-sided Jacobi rotates pairs
of rows until all are orthogonal, and the same rotations turn the identity into the eigenvectors.
In round r, row i is paired with row i XOR r.
"""

import triton
import triton.language as tl
from torch import Tensor

from physioprior.kernels import gpu

_TOLERANCE = 1e-9  # converged when the squared cosines between rows are below it
_MAX_SWEEPS = 30


@triton.jit
def _decompose(
    matrices: tl.tensor, values: tl.tensor, vectors: tl.tensor, n: int,
    SIZE: tl.constexpr, TOLERANCE: tl.constexpr, MAX_SWEEPS: tl.constexpr,
) -> None:  # fmt: skip
    index, i = tl.program_id(0).to(tl.int64), tl.arange(0, SIZE)
    row, column = i[:, None], i[None, :]
    mask = (row < n) & (column < n)
    lower = tl.maximum(row, column) * n + tl.minimum(row, column)  # read the lower triangle only
    rows = tl.load(matrices + index * n * n + lower, mask, other=0.0)
    trace = tl.sum(tl.sum(tl.where(row == column, tl.abs(rows), 0.0), 1), 0) + 1e-30
    rows, rotation = rows / trace, (row == column).to(tl.float32)

    sweeps, max_squared_cosine = 0, 1.0
    while (max_squared_cosine > TOLERANCE) & (sweeps < MAX_SWEEPS):
        cosines = tl.zeros((SIZE,), tl.float32)
        for r in range(1, SIZE):
            partners = tl.broadcast_to(row ^ r, (SIZE, SIZE))
            partner_rows = tl.gather(rows, partners, 0)
            norm, dot = tl.sum(rows * rows, 1), tl.sum(rows * partner_rows, 1)
            # Gathered and not recomputed, so that both rows of a pair agree on the sign of the gap
            partner_norm = tl.gather(norm, i ^ r, 0)
            cosines = tl.maximum(cosines, dot * dot / (norm * partner_norm + 1e-24))
            gap = 0.5 * (partner_norm - norm)
            root = tl.sqrt(gap * gap + dot * dot + 1e-36)
            is_first = (gap > 0.0) | ((gap == 0.0) & (i < (i ^ r)))
            tangent = (dot / tl.where(is_first, gap + root, gap - root))[:, None]
            cosine = tl.rsqrt(1.0 + tangent * tangent)
            rows = cosine * (rows - tangent * partner_rows)
            rotation = cosine * (rotation - tangent * tl.gather(rotation, partners, 0))
        max_squared_cosine = tl.max(cosines, 0)
        sweeps += 1

    lengths = tl.sum(rotation * rotation, 1)  # 1, apart from rounding
    tl.store(values + index * n + i, trace * tl.sum(rows * rotation, 1) / lengths, i < n)
    tl.store(vectors + (index * n + row) * n + column, rotation / tl.sqrt(lengths)[:, None], mask)


def forward(matrices: Tensor) -> tuple[Tensor, Tensor]:
    n, size = matrices.shape[-1], max(triton.next_power_of_2(matrices.shape[-1]), 2)
    values, rows = matrices.new_empty(matrices.shape[:-1]), matrices.new_empty(matrices.shape)
    gpu.launch(
        _decompose, (values.numel() // n,), matrices, values, rows, n,
        SIZE=size, TOLERANCE=_TOLERANCE, MAX_SWEEPS=_MAX_SWEEPS, num_warps=8 if size == 32 else 4,
    )  # fmt: skip
    return values, rows
