"""The paper's loss: cross-entropy, plus λ times the coupled FitzHugh-Nagumo residual."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurophysnet.kernels import residual
from neurophysnet.paper.method import PaperSettings
from physioprior.models.training.loop import Objective
from physioprior.physics.neuronal import FitzHughNagumo


def mean_residual(settings: PaperSettings, states: Tensor) -> Tensor:
    """The mean of f_v² + f_w² over states (batch, windows, 2, nodes, points)."""
    mean = (
        residual.mean_residual if settings.kernels == "auto" else residual.mean_residual_reference
    )
    return mean(FitzHughNagumo(coupling=settings.coupling), states, settings.dt)


class PhysicsObjective(Objective):
    """The network has several inputs, so they are kept in a list and indexed by a batch's rows."""

    data_attributes = (*Objective.data_attributes, "network_inputs")

    def __init__(
        self, settings: PaperSettings, signals: Tensor, covariances: Tensor, targets: Tensor
    ) -> None:
        super().__init__(torch.arange(len(targets)), targets)
        self.settings = settings
        self.network_inputs = [signals, covariances]

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        batch = (x.index_select(0, self.rows).to(inputs.device) for x in self.network_inputs)
        logits, states = network(*batch)
        loss = F.cross_entropy(logits, targets)
        if states is None or not self.settings.physics_weight:
            return loss
        weight = self.settings.physics_weight
        self.terms = {"residual": weight * mean_residual(self.settings, states)}
        return loss + self.terms["residual"]
