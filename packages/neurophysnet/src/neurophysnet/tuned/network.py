"""The paper's network: two branches, and a classifier that reads both."""

import torch
from torch import Tensor, nn

from neurophysnet.physics_branch import NodeFeatures, StateEstimator
from neurophysnet.tangent import TangentReadout
from neurophysnet.tensor_cspnet import FEATURES, TensorCSPNet
from physioprior.errors import InputError, check_choice

GEOMETRIES = ("tensor-cspnet", "tangent", "none")


class NeuroPhysNet(nn.Module):
    """``forward(signals, covariances)`` gives the logits (batch, n_outputs), and v and w.

    ``signals`` are (batch, n_windows, n_times, n_bands · n_chans), of about unit size, and
    ``covariances`` (batch, n_windows, n_bands, n_chans, n_chans), in µV². The states v and w are
    (batch, n_windows, 2, n_chans, points), or None without ``physics``.

    ``geometry`` is the branch on the covariances: ``"tensor-cspnet"``, ``"none"``, or our
    ``"tangent"``, which is fitted in closed form and adds its scores to the logits. With ``hidden``
    at 0, the classifier is linear.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int = 4,
        *,
        n_windows: int = 2,
        n_bands: int = 9,
        physics: bool = True,
        geometry: str = "tensor-cspnet",
        points: int = 64,
        hidden: int = 32,
        dropout: float = 0.5,
        kernels: str = "auto",
    ) -> None:
        super().__init__()
        check_choice("geometry", geometry, GEOMETRIES)
        check_choice("kernels", kernels, ("auto", "reference"))
        if not physics and geometry == "none":
            raise InputError("Both branches are off. Set physics=True, or choose a geometry.")
        sizes, has_cspnet = (n_chans, n_windows, n_bands), geometry == "tensor-cspnet"
        self.cspnet = TensorCSPNet(*sizes, kernels) if has_cspnet else None
        self.tangent = TangentReadout(*sizes, n_outputs, kernels) if geometry == "tangent" else None
        width = FEATURES * has_cspnet + n_chans * physics
        self.classifier = _classifier(width, hidden, n_outputs) if width else None
        self.estimator = StateEstimator(*sizes, n_times, points, dropout) if physics else None
        self.features = NodeFeatures(n_chans, n_windows, points) if physics else None
        if self.tangent and self.classifier:  # the physics starts as no correction at all
            for weight in self.classifier[-1].parameters():
                nn.init.zeros_(weight)

    def forward(
        self, signals: Tensor, covariances: Tensor, scores: Tensor | None = None
    ) -> tuple[Tensor, Tensor | None]:
        """``scores`` (batch, n_outputs) stand in for the tangent branch's own."""
        parts = [self.cspnet(covariances)] if self.cspnet else []
        states = None
        if self.estimator and self.features:
            states = self.estimator(signals)
            parts.append(self.features(states))
        logits = [self.classifier(torch.cat(parts, dim=1))] if self.classifier else []
        if self.tangent:
            logits.append(self.tangent(covariances, scores))
        return torch.stack(logits).sum(dim=0), states


def _classifier(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    if not hidden:
        return nn.Sequential(nn.Linear(inputs, outputs))
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))
