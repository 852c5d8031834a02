"""The paper's loss: cross-entropy, plus λ times the coupled FitzHugh-Nagumo residual."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.learning.loop import Objective
from physioprior.physics.dynamics import difference_residual
from physioprior.physics.neuronal import FitzHughNagumo


@dataclass(frozen=True)
class Physics:
    weight: float  # λ
    coupling: float
    dt: float  # model time units between two points

    def residual(self, states: Tensor) -> Tensor:
        """The mean of f_v² + f_w² over states (batch, windows, 2, nodes, points)."""
        trajectories = states.permute(0, 1, 4, 3, 2)  # (…, points, nodes, 2)
        field = FitzHughNagumo(coupling=self.coupling)
        return difference_residual(field, trajectories, self.dt, dim=2).mean()


class PhysicsObjective(Objective):
    """A batch is its trials' row numbers, since the network has several inputs."""

    def __init__(
        self, signals: Tensor, covariances: Tensor, targets: Tensor, physics: Physics
    ) -> None:
        super().__init__(torch.arange(len(targets)), targets)
        self.signals, self.covariances, self.physics = signals, covariances, physics
        self.scores: list[Tensor] = []  # of the tangent branch, each trial left out, if it is used

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        parts = (self.signals, self.covariances, *self.scores)
        logits, states = network(
            *(x.index_select(0, inputs.cpu()).to(inputs.device) for x in parts)
        )
        loss = F.cross_entropy(logits, targets)
        if states is None or not self.physics.weight:
            return loss
        return loss + self.physics.weight * self.physics.residual(states)
