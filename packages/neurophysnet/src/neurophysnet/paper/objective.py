"""The paper's loss: cross-entropy, plus λ times the coupled FitzHugh-Nagumo residual."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurophysnet.paper.method import PaperSettings
from physioprior.models.training.loop import Objective
from physioprior.physics.dynamics import difference_residual
from physioprior.physics.neuronal import FitzHughNagumo


def mean_residual(settings: PaperSettings, states: Tensor) -> Tensor:
    """The mean of f_v² + f_w² over states (batch, windows, 2, nodes, points)."""
    trajectories = states.permute(0, 1, 4, 3, 2)  # (…, points, nodes, 2)
    field = FitzHughNagumo(coupling=settings.coupling)
    return difference_residual(field, trajectories, settings.dt, dim=2).mean()


class PhysicsObjective(Objective):
    """A batch is its trials' row numbers, since the network has several inputs."""

    resident = (*Objective.resident, "parts")

    def __init__(
        self, settings: PaperSettings, signals: Tensor, covariances: Tensor, targets: Tensor
    ) -> None:
        super().__init__(torch.arange(len(targets)), targets)
        self.settings, self.parts = settings, [signals, covariances]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        rows, device = self.rows, inputs.device
        logits, states = network(*(x.index_select(0, rows).to(device) for x in self.parts))
        loss = F.cross_entropy(logits, targets)
        if states is None or not self.settings.physics_weight:
            return loss
        self.terms = {
            "residual": self.settings.physics_weight * mean_residual(self.settings, states)
        }
        return loss + self.terms["residual"]
