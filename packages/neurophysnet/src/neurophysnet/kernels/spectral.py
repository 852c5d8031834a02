"""Functions of the eigenvalues of symmetric positive semi-definite matrices (…, n, n)."""

from typing import Any

import torch
from torch import Tensor

from neurophysnet.kernels import congruence_cpu
from neurophysnet.kernels.decomposition import (
    Solver,
    eigh,
    eigh_reference,
    from_eigen,
    max_fused_size,
)
from physioprior.kernels.operators import is_eager_on_cpu

EPSILON = 1e-7  # guards a root or a logarithm against rounding


def power(matrices: Tensor, exponent: float, solver: Solver = eigh_reference) -> Tensor:
    """A matrix power, without a gradient. On a CPU it uses LAPACK, which suits a few matrices."""
    values, vectors = (eigh_reference if matrices.is_cpu else solver)(matrices)
    floor = (EPSILON * values.amax(dim=-1, keepdim=True)).clamp(min=EPSILON**2)
    return from_eigen(values.maximum(floor) ** exponent, vectors)


def exponential(matrices: Tensor, solver: Solver = eigh) -> Tensor:
    """Of any symmetric matrices. ``matrix_exp`` stalls a GPU, and Apple's GPU may lack it."""
    return torch.matrix_exp(matrices) if matrices.is_cpu else _exponential_by_eigh(matrices, solver)


def _exponential_by_eigh(matrices: Tensor, solver: Solver) -> Tensor:
    shift = matrices.detach().square().sum(dim=(-2, -1), keepdim=True).sqrt()
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    values, vectors = solver(matrices.detach() + shift * identity)  # shifted to be semi-definite
    mapped = (values - shift[..., 0]).exp()
    return _SpectralFunction.apply(
        matrices, values, vectors, mapped, mapped.clone(), torch.ones_like(values), False
    )


def rectify_eigenvalues(matrices: Tensor, floor: float, solver: Solver = eigh) -> Tensor:
    """ReEig: eigenvalues below ``floor`` are raised to it."""
    values, vectors = solver(matrices.detach())
    clamped, slopes = values.clamp(min=floor), (values > floor).to(values.dtype)
    return _SpectralFunction.apply(
        matrices, values, vectors, clamped, slopes, clamped.clone(), solver is eigh
    )


def logarithm(matrices: Tensor, floor: float, solver: Solver = eigh) -> Tensor:
    """ReEig and then LogEig, from one decomposition."""
    values, vectors = solver(matrices.detach())
    clamped = values.clamp(min=floor)
    return _SpectralFunction.apply(
        matrices,
        values,
        vectors,
        clamped.log(),
        (values > floor) / clamped,
        clamped,
        solver is eigh,
    )


def mean_logarithm_reference(matrices: Tensor) -> Tensor:
    """(…, n, n) → (n, n)."""
    return logarithm(matrices, EPSILON, eigh_reference).flatten(0, -3).mean(dim=0)


def mean_logarithm(matrices: Tensor) -> Tensor:
    """``mean_logarithm_reference`` as one product of all eigenvectors, without a gradient."""
    values, vectors = eigh(matrices)
    rows, logarithms = vectors.mT.flatten(0, -2), values.clamp(min=EPSILON).log()
    return (rows * logarithms.reshape(-1, 1)).T @ rows / values.shape[:-1].numel()


class _SpectralFunction(torch.autograd.Function):
    """A function of the eigenvalues. Unlike ``eigh``'s, its gradient is finite where they tie.

    The function maps ``values`` to ``mapped``, with the derivatives ``slopes``, which change little
    over a distance of ``scales``. ``torch.compile`` needs a separate tensor for each argument.
    """

    @staticmethod
    def forward(
        ctx: Any, _matrices: Tensor, values: Tensor, vectors: Tensor,
        mapped: Tensor, slopes: Tensor, scales: Tensor, is_fused: bool,
    ) -> Tensor:  # fmt: skip
        ctx.is_fused = is_fused
        ctx.save_for_backward(values, vectors, mapped, slopes, scales)
        return from_eigen(mapped, vectors)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        values, vectors, mapped, slopes, scales = ctx.saved_tensors
        # For closer eigenvalues, the mean slope is more accurate than the difference quotient.
        tolerance = 0.5 * torch.finfo(values.dtype).eps ** (1 / 3) * scales
        size = values.shape[-1]
        if (
            ctx.is_fused
            and size <= max_fused_size(d_out.device)
            and is_eager_on_cpu(d_out, vectors)
        ):
            d_matrices = d_out.new_empty(d_out.shape)
            spectra = torch.cat([values, mapped, slopes, tolerance], dim=-1).view(-1, 4 * size)
            rows, d_flat = (x.contiguous().view(-1, size**2) for x in (vectors.mT, d_out))
            congruence_cpu.spectral_backward(rows, spectra, d_flat, d_matrices.view_as(rows))
            return d_matrices, None, None, None, None, None, None
        gaps = values[..., None] - values[..., None, :]
        quotients = torch.where(
            gaps.abs() < tolerance[..., None] + tolerance[..., None, :],
            (slopes / 2)[..., None] + (slopes / 2)[..., None, :],
            (mapped[..., None] - mapped[..., None, :]).div_(gaps),
        )
        rotated = vectors.mT @ (d_out + d_out.mT).mul_(0.5) @ vectors
        return vectors @ rotated.mul_(quotients) @ vectors.mT, None, None, None, None, None, None
