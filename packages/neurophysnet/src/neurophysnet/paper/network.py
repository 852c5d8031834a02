"""The paper's network: two branches, and a classifier that reads both."""

import torch
from torch import Tensor, nn

from neurophysnet.paper.physics_branch import NodeFeatures, StateEstimator
from neurophysnet.paper.tensor_cspnet import N_FEATURES, TensorCSPNet


class TwoBranchNetwork(nn.Module):
    """Tensor-CSPNet on covariances, and the physics branch on band signals. Either may be off."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        *,
        n_windows: int,
        n_bands: int,
        cspnet: bool,
        physics: bool,
        points: int,
        hidden: int,
        dropout: float,
        kernels: str,
        taps: int,
    ) -> None:
        super().__init__()
        sizes = n_chans, n_windows, n_bands
        self.cspnet = TensorCSPNet(*sizes, kernels) if cspnet else None
        width = N_FEATURES * cspnet + n_chans * physics
        self.classifier = _classifier(width, hidden, n_outputs) if width else None
        self.estimator: nn.Module | None = (
            StateEstimator(*sizes, n_times, points, dropout, taps, kernels) if physics else None
        )
        self.features = NodeFeatures(n_chans, n_windows, points, kernels) if physics else None

    def forward(self, signals: Tensor, covariances: Tensor) -> tuple[Tensor, Tensor | None]:
        """Return the logits, and v and w. ``NeuroPhysNet.forward`` documents the shapes."""
        assert self.classifier is not None
        features = [self.cspnet(covariances)] if self.cspnet else []
        states = None
        if self.estimator and self.features:
            states = self.estimator(signals)
            features.append(self.features(states))
        return self.classifier(torch.cat(features, dim=1)), states


def _classifier(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    if not hidden:
        return nn.Sequential(nn.Linear(inputs, outputs))
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))
