"""Functions of the eigenvalues of symmetric positive semi-definite matrices (…, n, n)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor

from neurophysnet.kernels import jacobi_cpu
from physioprior.kernels.launch import fusable

Solver = Callable[[Tensor], tuple[Tensor, Tensor]]

_LARGEST_FUSED = 48  # beyond it, the lanes outgrow the cache and LAPACK is faster


def eigh_reference(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues (…, n), and the eigenvectors as columns (…, n, n)."""
    return torch.linalg.eigh(matrices)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """:func:`eigh_reference` in no particular order, fused on a CPU. It passes no gradient."""
    matrices, n = matrices.detach(), matrices.shape[-1]
    if not fusable(matrices) or n > _LARGEST_FUSED:
        return eigh_reference(matrices)
    values, rows = matrices.new_empty(matrices.shape[:-1]), matrices.new_empty(matrices.shape)
    flat = matrices.reshape(-1, n, n).contiguous()
    jacobi_cpu.decompose(flat, _tournament(n), values.view(-1, n), rows.view(-1, n, n))
    return values, rows.mT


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


def rebuilt(values: Tensor, vectors: Tensor) -> Tensor:
    return (vectors * values[..., None, :]) @ vectors.mT


def rectified(matrices: Tensor, floor: float, solver: Solver = eigh) -> Tensor:
    """ReEig: eigenvalues below ``floor`` are raised to it."""
    return _Spectral.apply(matrices, floor, False, solver)


def logarithm(matrices: Tensor, floor: float, solver: Solver = eigh) -> Tensor:
    """ReEig and then LogEig, from one decomposition."""
    return _Spectral.apply(matrices, floor, True, solver)


class _Spectral(torch.autograd.Function):
    """Its gradient, unlike that of ``torch.linalg.eigh``, stays finite where eigenvalues tie."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor, floor: float, log: bool, solver: Solver) -> Tensor:
        values, vectors = solver(matrices)
        kept = values.clamp(min=floor)
        mapped, slopes = (kept.log(), 1 / kept) if log else (kept, torch.ones_like(kept))
        ctx.save_for_backward(values, vectors, kept, mapped, slopes * (values > floor))
        return rebuilt(mapped, vectors)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, None, None, None]:
        values, vectors, kept, mapped, slopes = ctx.saved_tensors
        gaps = values[..., None] - values[..., None, :]
        # Closer than this, the mean slope is more exact than the quotient of two differences.
        close = 0.5 * torch.finfo(gaps.dtype).eps ** (1 / 3) * kept
        quotients = torch.where(
            gaps.abs() < close[..., None] + close[..., None, :],
            (slopes / 2)[..., None] + (slopes / 2)[..., None, :],
            (mapped[..., None] - mapped[..., None, :]).div_(gaps),
        )
        rotated = vectors.mT @ (d_out + d_out.mT).mul_(0.5) @ vectors
        return vectors @ rotated.mul_(quotients) @ vectors.mT, None, None, None
