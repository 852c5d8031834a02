"""Eigendecomposition of symmetric positive semi-definite matrices (…, n, n)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from neurophysnet.kernels import jacobi_cpu
from physioprior.kernels import gpu
from physioprior.kernels.operators import can_fuse, operator

Solver = Callable[[Tensor], tuple[Tensor, Tensor]]


def max_fused_size(device: torch.device) -> int:
    """The largest n for the fused kernels. Above it, they outgrow the cache or the registers."""
    return 48 if device.type == "cpu" else 64


def eigh_reference(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues (…, n), and the eigenvectors as columns (…, n, n)."""
    if matrices.device.type != "mps":
        return torch.linalg.eigh(matrices)
    values, vectors = torch.linalg.eigh(matrices.cpu())  # only a recent torch has it on MPS
    return values.to(matrices.device), vectors.to(matrices.device)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """``eigh_reference``, fused. The eigenvalues are not sorted, and there is no gradient."""
    matrices = matrices.detach()
    is_small = matrices.shape[-1] <= max_fused_size(matrices.device)
    if not (is_small and matrices.dtype == torch.float32 and can_fuse(matrices)):
        return eigh_reference(matrices)
    values, rows = _eigh(matrices)
    return values, rows.mT


def from_eigen(values: Tensor, vectors: Tensor) -> Tensor:
    return (vectors * values[..., None, :]) @ vectors.mT


class _ReferenceBackend:
    """``eigh_reference`` with the kernels' interface, against which the GPU's is checked."""

    @staticmethod
    def forward(matrices: Tensor) -> tuple[Tensor, Tensor]:
        values, vectors = eigh_reference(matrices)
        return values, vectors.mT.contiguous()


def _self_test(backend: Any, device: torch.device, size: int) -> list[Tensor]:
    (factor,) = gpu.random_inputs(gpu.CPU, (size, size + 8))
    values, rows = (part.cpu() for part in backend.forward((factor @ factor.T).to(device)))
    return [values.sort().values, from_eigen(values, rows.T), rows @ rows.T]


BACKENDS = gpu.Backends(
    jacobi_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of eigh",
        "neurophysnet.kernels.jacobi_triton",
        _ReferenceBackend,
        _self_test,
    ),
    test_sizes=lambda matrices: (matrices.shape[-1],),
)


@operator("neurophysnet::eigh", lambda x: (x.new_empty(x.shape[:-1]), x.new_empty(x.shape)))
def _eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues, and the eigenvectors as rows."""
    return BACKENDS.run("forward", matrices)
