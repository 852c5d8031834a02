"""Tensor-CSPNet's BiMap → ReEig → BiMap, on covariances (maps, batch, channels, channels).

``widen`` is (maps, wide, wide), and acts on a covariance padded with an identity block. ``narrow``
is (maps, wide, channels).
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from neurophysnet.kernels import congruence_cpu
from neurophysnet.kernels.decomposition import Solver, eigh, eigh_reference, max_fused_size
from neurophysnet.kernels.spectral import rectify_eigenvalues
from physioprior.kernels import gpu
from physioprior.kernels.operators import is_eager_on_cpu


def congruence(matrices: Tensor, weight: Tensor) -> Tensor:
    """Wᵀ X W for symmetric (maps, batch, n, n) and (maps or 1, n, m), as two large products."""
    maps, batch, n, _ = matrices.shape
    half = (matrices.reshape(len(weight), -1, n) @ weight).view(maps, batch, n, -1)
    return (half.mT.reshape(len(weight), -1, n) @ weight).view(maps, batch, *weight.shape[-1:] * 2)


def fused_congruence(matrices: Tensor, weight: Tensor) -> Tensor:
    """``congruence`` in a CPU kernel, for a batch of small matrices and a square weight."""
    is_small = weight.shape[1] == weight.shape[2] == matrices.shape[3] <= max_fused_size(gpu.CPU)
    if not (is_small and is_eager_on_cpu(matrices, weight)):
        return congruence(matrices, weight)
    return _Congruence.apply(matrices.contiguous(), weight.expand(len(matrices), -1, -1))


class _Congruence(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrices: Tensor, weight: Tensor) -> Tensor:
        out, transposed = torch.empty_like(matrices), weight.mT.contiguous()
        congruence_cpu.forward(matrices.flatten(2), transposed, out.flatten(2))
        ctx.save_for_backward(matrices.flatten(2), weight.contiguous(), transposed)
        return out

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, Tensor]:
        (matrices, weight, transposed), needs_matrices = ctx.saved_tensors, ctx.needs_input_grad[0]
        d_matrices = torch.empty_like(matrices if needs_matrices else matrices[:0])
        d_flat, d_weight = d_out.contiguous().flatten(2), torch.zeros_like(weight)
        congruence_cpu.backward(matrices, weight, transposed, d_flat, d_matrices, d_weight)
        return d_matrices.view(d_out.shape) if needs_matrices else None, d_weight


def widening_bimap(covariances: Tensor, widen: Tensor) -> Tensor:
    wide, channels = widen.shape[1], covariances.shape[-1]
    padded = F.pad(covariances, (0, wide - channels) * 2)
    padded = padded + torch.diag(torch.arange(wide, device=widen.device) >= channels)
    return widen[:, None].mT @ padded @ widen[:, None]


def bimaps_reference(
    covariances: Tensor,
    widen: Tensor,
    narrow: Tensor,
    floor: float,
    solver: Solver = eigh_reference,
) -> Tensor:
    floored = rectify_eigenvalues(widening_bimap(covariances, widen), floor, solver)
    return narrow[:, None].mT @ floored @ narrow[:, None]


def bimaps(covariances: Tensor, widen: Tensor, narrow: Tensor, floor: float) -> Tensor:
    """``bimaps_reference``, with the two BiMaps merged where ReEig provably changes nothing."""
    # That test depends on the data: it would stall a GPU, and a compiler cannot trace it.
    if not covariances.is_cpu or torch.compiler.is_compiling():
        return bimaps_reference(covariances, widen, narrow, floor, eigh)
    channels = covariances.shape[-1]
    merged = widen @ narrow
    padding = merged[:, channels:].mT @ merged[:, channels:]
    transform = fused_congruence if torch.is_grad_enabled() else congruence
    mapped = transform(covariances, merged[:, :channels]) + padding[:, None]
    (uncertain_maps,) = torch.nonzero(~_clears_floor(covariances, widen, floor), as_tuple=True)
    if not len(uncertain_maps):
        return mapped
    exact = bimaps_reference(
        covariances[uncertain_maps], widen[uncertain_maps], narrow[uncertain_maps], floor, eigh
    )
    return mapped.index_copy(0, uncertain_maps, exact)


@torch.no_grad()
def _clears_floor(covariances: Tensor, widen: Tensor, floor: float) -> Tensor:
    """(maps,): whether ReEig surely has no effect, by λmin(Wᵀ X W) ≥ λmin(X) · λmin(Wᵀ W)."""
    required = floor / eigh(widen.mT @ widen)[0].amin(dim=1).clamp(min=1e-12)
    identity = torch.eye(covariances.shape[-1], device=widen.device)
    failures = torch.linalg.cholesky_ex(covariances - required[:, None, None, None] * identity).info
    return (required < 1) & ~failures.any(dim=1)
