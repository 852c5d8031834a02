"""Eigendecomposition of symmetric positive semi-definite matrices (…, n, n)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from neurophysnet.kernels import jacobi_cpu
from physioprior.kernels import gpu
from physioprior.kernels.operators import fusable_anywhere, operator

Solver = Callable[[Tensor], tuple[Tensor, Tensor]]

# Beyond these, the lanes outgrow a CPU's cache and LAPACK is faster, or a GPU's registers.
_LARGEST_ON_A_CPU, _LARGEST_ON_A_GPU = 48, 64


def eigh_reference(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues (…, n), and the eigenvectors as columns (…, n, n)."""
    if matrices.device.type != "mps":
        return torch.linalg.eigh(matrices)
    values, vectors = torch.linalg.eigh(matrices.cpu())  # only a recent torch has it there
    return values.to(matrices.device), vectors.to(matrices.device)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """:func:`eigh_reference` in no particular order, fused. It passes no gradient."""
    matrices, largest = (
        matrices.detach(),
        _LARGEST_ON_A_CPU if matrices.is_cpu else _LARGEST_ON_A_GPU,
    )
    if (
        not (fusable_anywhere(matrices) and matrices.dtype == torch.float32)
        or matrices.shape[-1] > largest
    ):
        return eigh_reference(matrices)
    values, rows = _eigh(matrices)
    return values, rows.mT


def rebuilt(values: Tensor, vectors: Tensor) -> Tensor:
    return (vectors * values[..., None, :]) @ vectors.mT


class _Twin:
    @staticmethod
    def forward(matrices: Tensor) -> tuple[Tensor, Tensor]:
        values, vectors = eigh_reference(matrices)
        return values, vectors.mT.contiguous()


def _trial(way: Any, device: torch.device) -> list[Tensor]:
    (factors,) = gpu.samples(gpu.CPU, (2, 22, 30))
    values, rows = (own.cpu() for own in way.forward((factors @ factors.mT).to(device)))
    return [values.sort().values, rebuilt(values, rows.mT), rows @ rows.mT]


WAYS = gpu.Ways(
    jacobi_cpu,
    gpu.Checked("The Triton kernel of eigh", "neurophysnet.kernels.jacobi_triton", _Twin, _trial),
)


@operator("neurophysnet::eigh", lambda x: (x.new_empty(x.shape[:-1]), x.new_empty(x.shape)))
def _eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues, and the eigenvectors as rows."""
    return WAYS.run("forward", matrices)
