"""Tensor-CSPNet (Ju and Guan, 2023), the branch that reads covariances."""

import torch
from torch import Tensor, nn

from neurophysnet.kernels.bimaps import bimaps, bimaps_reference, congruence
from neurophysnet.kernels.spectral import (
    Solver,
    eigh,
    eigh_reference,
    logarithm,
    rebuilt,
    rectified,
)

FEATURES = 16
FLOOR = 1e-4  # of ReEig

_WIDENING = 36 / 22
_MOMENTUM = 0.1
_TINY = 1e-7  # guards a root or a logarithm against rounding


def power(matrices: Tensor, exponent: float) -> Tensor:
    """For a few matrices, without a gradient."""
    values, vectors = eigh_reference(matrices)
    least = (_TINY * values.amax(dim=-1, keepdim=True)).clamp(min=_TINY**2)
    return rebuilt(values.maximum(least) ** exponent, vectors)


class RiemannianNorm(nn.Module):
    """Moves the mean of all matrices to a learned one. The bias is stored as its logarithm."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.log_bias = nn.Parameter(torch.zeros(size, size))
        self.running_mean = nn.Buffer(torch.eye(size))

    def forward(self, matrices: Tensor, solver: Solver) -> Tensor:
        """(maps, batch, n, n) → the same."""
        mean = self._batch_mean(matrices, solver) if self.training else self.running_mean
        bias_root = torch.matrix_exp((self.log_bias + self.log_bias.T) / 4)
        return congruence(matrices, (power(mean, -0.5) @ bias_root)[None])

    @torch.no_grad()
    def _batch_mean(self, matrices: Tensor, solver: Solver) -> Tensor:
        """One Karcher step from the arithmetic mean. The running mean follows on the geodesic."""
        start = matrices.mean(dim=(0, 1))
        root, inverse_root = power(start, 0.5), power(start, -0.5)
        tangents = logarithm(congruence(matrices, inverse_root[None]), _TINY, solver)
        mean = root @ torch.matrix_exp(tangents.mean(dim=(0, 1))) @ root
        root, inverse_root = power(self.running_mean, 0.5), power(self.running_mean, -0.5)
        self.running_mean.copy_(root @ power(inverse_root @ mean @ inverse_root, _MOMENTUM) @ root)
        return mean


class TensorCSPNet(nn.Module):
    """Covariances (batch, windows, bands, channels, channels) in µV² → features (batch, 16)."""

    def __init__(self, n_chans: int, n_windows: int, n_bands: int, kernels: str = "auto") -> None:
        super().__init__()
        maps, wide = n_windows * n_bands, round(_WIDENING * n_chans)
        self.kernels = kernels
        # They start orthonormal, and are then updated without that constraint, as the authors' are.
        self.widen = nn.Parameter(torch.linalg.qr(torch.randn(maps, wide, wide)).Q.contiguous())
        self.narrow = nn.Parameter(torch.linalg.qr(torch.randn(maps, wide, n_chans)).Q.contiguous())
        self.norm = RiemannianNorm(n_chans)
        self.temporal = nn.Linear(maps * n_chans**2, FEATURES)  # a convolution of one position

    def forward(self, covariances: Tensor) -> Tensor:
        x = covariances.flatten(1, 2).transpose(0, 1)  # (maps, batch, channels, channels)
        if self.kernels == "auto":
            x = logarithm(self.norm(bimaps(x, self.widen, self.narrow, FLOOR), eigh), FLOOR)
        else:
            x = self.norm(bimaps_reference(x, self.widen, self.narrow, FLOOR), eigh_reference)
            x = logarithm(rectified(x, FLOOR, eigh_reference), _TINY, eigh_reference)
        return self.temporal(x.transpose(0, 1).flatten(1))
