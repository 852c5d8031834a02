"""Tensor-CSPNet (Ju and Guan, 2023), the branch that reads covariances."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from neurophysnet.kernels.bimaps import bimaps, bimaps_reference, congruence, fused_congruence
from neurophysnet.kernels.decomposition import Solver, eigh, eigh_reference
from neurophysnet.kernels.spectral import (
    EPSILON,
    exponential,
    logarithm,
    mean_logarithm,
    mean_logarithm_reference,
    power,
    rectify_eigenvalues,
)
from physioprior.kernels.gpu import at_full_precision

N_FEATURES = 16
EIGENVALUE_FLOOR = 1e-4  # of ReEig

_WIDENING = 36 / 22  # the authors' first BiMap widens 22 channels to 36
_MOMENTUM = 0.1  # of the batch norm's running mean


class RiemannianNorm(nn.Module):
    """Riemannian batch norm: moves the mean matrix to a learned bias, stored as its logarithm."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.log_bias = nn.Parameter(torch.zeros(size, size))
        self.running_mean = nn.Buffer(torch.eye(size))

    def forward(self, matrices: Tensor, solver: Solver) -> Tensor:
        """(maps, batch, n, n) → the same."""
        mean = self._batch_mean(matrices, solver) if self.training else self.running_mean
        return self._congruence(solver)(matrices, self.centring_transform(mean, solver)[None])

    def _congruence(self, solver: Solver) -> Callable[[Tensor, Tensor], Tensor]:
        return fused_congruence if self.training and solver is eigh else congruence

    def centring_transform(self, mean: Tensor, solver: Solver) -> Tensor:
        bias_root = exponential((self.log_bias + self.log_bias.T) / 4, solver)
        return power(mean, -0.5, solver) @ bias_root

    @torch.no_grad()
    def _batch_mean(self, matrices: Tensor, solver: Solver) -> Tensor:
        """One Karcher step from the arithmetic mean. The running mean follows on the geodesic."""
        start = matrices.mean(dim=(0, 1))
        root, inverse_root = (power(start, p, solver) for p in (0.5, -0.5))
        whitened = self._congruence(solver)(matrices, inverse_root[None])
        mean_of = mean_logarithm if solver is eigh else mean_logarithm_reference
        mean = root @ exponential(mean_of(whitened), solver) @ root
        root, inverse_root = (power(self.running_mean, p, solver) for p in (0.5, -0.5))
        step = power(inverse_root @ mean @ inverse_root, _MOMENTUM, solver)
        self.running_mean.copy_(root @ step @ root)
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
        self.temporal = nn.Linear(maps * n_chans**2, N_FEATURES)  # a convolution of one position

    def forward(self, covariances: Tensor) -> Tensor:
        x = covariances.flatten(1, 2).transpose(0, 1)  # (maps, batch, channels, channels)
        with at_full_precision(x.device):  # half types would lose the small eigenvalues
            x = self._logarithms(x.to(self.widen.dtype))
        return self.temporal(x.transpose(0, 1).flatten(1))

    def _logarithms(self, x: Tensor) -> Tensor:
        if self.kernels == "auto":
            x = self.norm(bimaps(x, self.widen, self.narrow, EIGENVALUE_FLOOR), eigh)
            return logarithm(x, EIGENVALUE_FLOOR)
        x = self.norm(
            bimaps_reference(x, self.widen, self.narrow, EIGENVALUE_FLOOR), eigh_reference
        )
        return logarithm(
            rectify_eigenvalues(x, EIGENVALUE_FLOOR, eigh_reference), EPSILON, eigh_reference
        )
