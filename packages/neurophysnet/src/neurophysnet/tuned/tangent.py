"""Our branch for few trials: a linear readout of log covariances, under physiological priors.

It is a Gaussian-process regression on the classes. Its priors say that a weight changes slowly over
the trial, that a channel's power tells more than a pair's coupling, and that differences between
the hemispheres tell more than their sum. The evidence sets each band's weight, so no trial is spent
on validation.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurophysnet.kernels.decomposition import eigh, eigh_reference
from neurophysnet.kernels.spectral import logarithm, power
from physioprior.kernels.gpu import at_full_precision

_COURSE = 0.25  # of the trial: over this, a weight stays much the same
_COUPLING, _SYMMETRIC = 0.5, 0.5  # the prior size of such weights, where the others have 1
_ROUNDS = 15  # of the evidence's fixed-point iteration
_POOLING = 1.0  # degrees of freedom with which a band's weight leans to the common one
FLOOR = 1e-4  # of whitened eigenvalues


class TangentReadout(nn.Module):
    """Covariances (batch, windows, bands, channels, channels) → logits (batch, classes)."""

    def __init__(
        self, n_chans: int, n_windows: int, n_bands: int, n_outputs: int, kernels: str
    ) -> None:
        super().__init__()
        self.kernels = kernels
        self.whiteners = nn.Buffer(torch.eye(n_chans).repeat(n_bands, 1, 1))
        self.weight = nn.Buffer(torch.zeros(n_outputs, n_windows, n_bands, n_chans, n_chans))
        self.bias = nn.Buffer(torch.zeros(n_outputs))
        # Scores estimate probabilities, and near chance a logit changes n_outputs times as fast.
        self.log_gain = nn.Parameter(torch.tensor(1.25 * n_outputs).log())

    def forward(self, covariances: Tensor, scores: Tensor | None = None) -> Tensor:
        if scores is None:
            scores = F.linear(
                self._tangents(covariances).flatten(1), self.weight.flatten(1), self.bias
            )
        return self.log_gain.exp() * scores

    def _log(self, matrices: Tensor, floor: float) -> Tensor:
        return logarithm(matrices, floor, eigh if self.kernels == "auto" else eigh_reference)

    def _tangents(self, covariances: Tensor) -> Tensor:
        with at_full_precision(covariances.device):
            whitened = self.whiteners @ covariances.to(self.whiteners.dtype) @ self.whiteners
            return self._log(whitened, FLOOR)

    @torch.no_grad()
    def whiten_by(self, covariances: Tensor) -> None:
        """Take the tangents at these trials' log-Euclidean mean."""
        logs = self._log(covariances, FLOOR**2).mean(dim=(0, 1))
        self.whiteners.copy_(power(torch.matrix_exp(logs), -0.5))

    @torch.no_grad()
    def fit(self, covariances: Tensor, targets: Tensor, opposite: list[int] | None) -> Tensor:
        """Set the readout, and return each trial's scores as if it had been left out.

        ``opposite`` is each channel's counterpart across the midline, if all have one.
        """
        self.whiten_by(covariances)
        tangents = self._tangents(covariances)
        centre = tangents.mean(dim=0)
        tangents -= centre
        leaning = _with_priors(tangents, opposite)
        grams = torch.einsum("nwbij,mwbij->bnm", tangents, leaning).double()
        size = grams.diagonal(dim1=1, dim2=2).sum(dim=0).mean().clamp(min=1e-12)
        truth = F.one_hot(targets, len(self.bias)).double() - 1 / len(self.bias)

        weights, precision = _by_evidence(grams / size, truth)
        duals = precision @ truth  # (trials, classes)
        scaled = leaning * (weights / size).float()[:, None, None]
        self.weight.copy_(torch.einsum("nc,nwbij->cwbij", duals.float(), scaled))
        self.bias.copy_(duals.sum(dim=0) - self.weight.flatten(1) @ centre.flatten())
        return (truth - duals / precision.diagonal()[:, None]).float()


def _with_priors(tangents: Tensor, opposite: list[int] | None) -> Tensor:
    """The tangents times the weights' prior covariance."""
    places = torch.linspace(0, 1, tangents.shape[1])
    nearness = torch.exp(-0.5 * ((places[:, None] - places) / _COURSE) ** 2)
    x = torch.einsum("vw,nwbij->nvbij", nearness, tangents)
    x = x * torch.eye(x.shape[-1]).clamp(min=_COUPLING**2)
    if opposite is None:
        return x
    symmetric = (x + x[..., opposite, :][..., opposite]) / 2
    return x - (1 - _SYMMETRIC**2) * symmetric


def _by_evidence(grams: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    """MacKay's updates. Return each band's weight, and the inverse covariance of the targets."""
    identity, variance = torch.eye(len(truth), dtype=truth.dtype), truth.square().mean()
    weights, noise = 0.5 * variance * grams.new_ones(len(grams)), 0.7 * variance

    def precision() -> Tensor:
        covariance = torch.tensordot(weights, grams, 1) + 1 + noise * identity  # 1: the bias
        return torch.cholesky_inverse(torch.linalg.cholesky(covariance))

    for _ in range(_ROUNDS):
        inverse = precision()
        duals = inverse @ truth
        explained = weights**2 * (grams @ duals * duals).sum(dim=1).mean(dim=1)
        freedom = weights * (grams.flatten(1) @ inverse.flatten())
        common = explained.sum() / freedom.sum().clamp(min=1e-12)
        weights = (explained + _POOLING * common) / (freedom + _POOLING)
        noise = (noise * duals.square().sum(dim=0).mean() / inverse.trace()).maximum(
            0.02 * variance
        )
    return weights, precision()
