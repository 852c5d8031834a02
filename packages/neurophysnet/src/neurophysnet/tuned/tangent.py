"""Our branch for few trials: a linear readout of log covariances, under physiological priors.

It is a Gaussian-process regression on the one-hot classes. The priors are that a weight changes
slowly over the trial, that a channel's power is more informative than a pair's coupling, and that
the difference between the hemispheres is more informative than their sum. The marginal likelihood
(the evidence) sets each band's weight, so no trial is needed for validation.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurophysnet.kernels.decomposition import eigh, eigh_reference
from neurophysnet.kernels.spectral import logarithm, power
from physioprior.kernels.gpu import at_full_precision

_TIME_SCALE = 0.25  # length scale of the prior over time, as a fraction of the trial
# Prior standard deviations of these kinds of weight, relative to the others
_OFF_DIAGONAL_STD, _SYMMETRIC_STD = 0.5, 0.5
_EVIDENCE_ITERATIONS = 15
_POOLING_DOF = 1.0  # degrees of freedom with which a band's weight shrinks to the common weight
EIGENVALUE_FLOOR = 1e-4  # of whitened eigenvalues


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
            tangents = self._tangents(covariances)
            scores = F.linear(tangents.flatten(1), self.weight.flatten(1), self.bias)
        return self.log_gain.exp() * scores

    def _logm(self, matrices: Tensor, floor: float) -> Tensor:
        return logarithm(matrices, floor, eigh if self.kernels == "auto" else eigh_reference)

    def _tangents(self, covariances: Tensor) -> Tensor:
        with at_full_precision(covariances.device):
            whitened = self.whiteners @ covariances.to(self.whiteners.dtype) @ self.whiteners
            return self._logm(whitened, EIGENVALUE_FLOOR)

    @torch.no_grad()
    def fit_whiteners(self, covariances: Tensor) -> None:
        """Set the reference point of the tangent space to these trials' log-Euclidean mean."""
        logs = self._logm(covariances, EIGENVALUE_FLOOR**2).mean(dim=(0, 1))
        self.whiteners.copy_(power(torch.matrix_exp(logs), -0.5))

    @torch.no_grad()
    def fit(self, covariances: Tensor, targets: Tensor, counterparts: list[int] | None) -> Tensor:
        """Fit the readout, and return the leave-one-out scores (trials, classes).

        ``counterparts`` is each channel's counterpart across the midline, if all have one.
        """
        self.fit_whiteners(covariances)
        tangents = self._tangents(covariances)
        centre = tangents.mean(dim=0)
        tangents -= centre
        prior_tangents = _apply_prior_covariance(tangents, counterparts)
        grams = torch.einsum("nwbij,mwbij->bnm", tangents, prior_tangents).double()
        scale = grams.diagonal(dim1=1, dim2=2).sum(dim=0).mean().clamp(min=1e-12)
        responses = F.one_hot(targets, len(self.bias)).double() - 1 / len(self.bias)

        weights, precision = _maximise_evidence(grams / scale, responses)
        duals = precision @ responses  # (trials, classes)
        scaled = prior_tangents * (weights / scale).float()[:, None, None]
        self.weight.copy_(torch.einsum("nc,nwbij->cwbij", duals.float(), scaled))
        self.bias.copy_(duals.sum(dim=0) - self.weight.flatten(1) @ centre.flatten())
        return (responses - duals / precision.diagonal()[:, None]).float()


def _apply_prior_covariance(tangents: Tensor, counterparts: list[int] | None) -> Tensor:
    """Multiply the tangents by the prior covariance of the weights."""
    times = torch.linspace(0, 1, tangents.shape[1])
    time_kernel = torch.exp(-0.5 * ((times[:, None] - times) / _TIME_SCALE) ** 2)
    x = torch.einsum("vw,nwbij->nvbij", time_kernel, tangents)
    x = x * torch.eye(x.shape[-1]).clamp(min=_OFF_DIAGONAL_STD**2)
    if counterparts is None:
        return x
    symmetric = (x + x[..., counterparts, :][..., counterparts]) / 2
    return x - (1 - _SYMMETRIC_STD**2) * symmetric


def _maximise_evidence(grams: Tensor, responses: Tensor) -> tuple[Tensor, Tensor]:
    """MacKay's updates. Return each band's weight, and the inverse covariance of the targets."""
    identity, variance = torch.eye(len(responses), dtype=responses.dtype), responses.square().mean()
    weights, noise = 0.5 * variance * grams.new_ones(len(grams)), 0.7 * variance

    def precision() -> Tensor:
        covariance = torch.tensordot(weights, grams, 1) + 1 + noise * identity  # 1: the bias
        return torch.cholesky_inverse(torch.linalg.cholesky(covariance))

    for _ in range(_EVIDENCE_ITERATIONS):
        inverse = precision()
        duals = inverse @ responses
        explained = weights**2 * (grams @ duals * duals).sum(dim=1).mean(dim=1)
        dof = weights * (grams.flatten(1) @ inverse.flatten())
        common = explained.sum() / dof.sum().clamp(min=1e-12)
        weights = (explained + _POOLING_DOF * common) / (dof + _POOLING_DOF)
        noise = noise * duals.square().sum(dim=0).mean() / inverse.trace()
        noise = noise.maximum(0.02 * variance)
    return weights, precision()
