"""Functions of the eigenvalues of symmetric positive semi-definite matrices (…, n, n)."""

from typing import Any

import torch
from torch import Tensor

from neurophysnet.kernels.decomposition import Solver, eigh, eigh_reference, from_eigen

TINY = 1e-7  # guards a root or a logarithm against rounding


def power(matrices: Tensor, exponent: float, solver: Solver = eigh_reference) -> Tensor:
    """For a few matrices, too few to fill a CPU's lanes, without a gradient."""
    values, vectors = (eigh_reference if matrices.is_cpu else solver)(matrices)
    least = (TINY * values.amax(dim=-1, keepdim=True)).clamp(min=TINY**2)
    return from_eigen(values.maximum(least) ** exponent, vectors)


def exponential(matrices: Tensor, solver: Solver = eigh) -> Tensor:
    """Of any symmetric matrices. ``matrix_exp`` waits for a GPU, and Apple's may lack it."""
    return torch.matrix_exp(matrices) if matrices.is_cpu else _exponential(matrices, solver)


def _exponential(matrices: Tensor, solver: Solver) -> Tensor:
    shift = matrices.detach().square().sum(dim=(-2, -1), keepdim=True).sqrt()
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    values, vectors = solver(matrices.detach() + shift * identity)  # which has none below 0
    mapped = (values - shift[..., 0]).exp()
    return _Spectral.apply(
        matrices, values, vectors, mapped, mapped.clone(), torch.ones_like(values)
    )


def rectified(matrices: Tensor, floor: float, solver: Solver = eigh) -> Tensor:
    """ReEig: eigenvalues below ``floor`` are raised to it."""
    values, vectors = solver(matrices.detach())
    kept, slopes = values.clamp(min=floor), (values > floor).to(values.dtype)
    return _Spectral.apply(matrices, values, vectors, kept, slopes, kept.clone())


def logarithm(matrices: Tensor, floor: float, solver: Solver = eigh) -> Tensor:
    """ReEig and then LogEig, from one decomposition."""
    values, vectors = solver(matrices.detach())
    kept = values.clamp(min=floor)
    return _Spectral.apply(matrices, values, vectors, kept.log(), (values > floor) / kept, kept)


class _Spectral(torch.autograd.Function):
    """Its gradient, unlike that of ``torch.linalg.eigh``, stays finite where eigenvalues tie.

    The function takes ``values`` to ``mapped`` with ``slopes``, which change little over ``reach``.
    ``torch.compile`` wants a tensor of its own for each.
    """

    @staticmethod
    def forward(
        ctx: Any, _matrices: Tensor, values: Tensor, vectors: Tensor,
        mapped: Tensor, slopes: Tensor, reach: Tensor,
    ) -> Tensor:  # fmt: skip
        ctx.save_for_backward(values, vectors, mapped, slopes, reach)
        return from_eigen(mapped, vectors)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        values, vectors, mapped, slopes, reach = ctx.saved_tensors
        gaps = values[..., None] - values[..., None, :]
        # Closer than this, the mean slope is more exact than the quotient of two differences.
        close = 0.5 * torch.finfo(gaps.dtype).eps ** (1 / 3) * reach
        quotients = torch.where(
            gaps.abs() < close[..., None] + close[..., None, :],
            (slopes / 2)[..., None] + (slopes / 2)[..., None, :],
            (mapped[..., None] - mapped[..., None, :]).div_(gaps),
        )
        rotated = vectors.mT @ (d_out + d_out.mT).mul_(0.5) @ vectors
        return vectors @ rotated.mul_(quotients) @ vectors.mT, None, None, None, None, None
