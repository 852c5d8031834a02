"""Our settings, and training the physics branch to correct our readout."""

from torch import Tensor, nn

from neurophysnet.paper.method import PaperSettings
from neurophysnet.paper.objective import PhysicsObjective
from neurophysnet.tuned.network import GEOMETRIES, NeuroPhysNet
from neurophysnet.tuned.repair import AnchoredStates
from physioprior._utils.errors import InputError, check_choice
from physioprior.models.settings import has_settings

BEST = {
    "geometry": "tangent",
    "n_windows": 7,
    "window_share": 0.25,
    "hidden": 0,
    "epochs": 10,
    "batch_size": 32,
    "schedule": "cosine",
}


@has_settings
class OurSettings(PaperSettings):
    geometry: str = "tensor-cspnet"
    repaired: bool = False

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("geometry", self.geometry, GEOMETRIES)
        if self.repaired and not self.physics:
            raise InputError("repaired changes the physics branch, which is off. Set physics=True.")


class CorrectingObjective(PhysicsObjective):
    """The paper's. A tangent readout is fitted first, and scores each trial as if left out."""

    opposite: list[int] | None = None  # each channel's counterpart across the midline

    def start(self, network: nn.Module) -> None:
        if isinstance(network, NeuroPhysNet) and network.tangent:
            _, covariances = self.parts
            self.parts.append(network.tangent.fit(covariances, self.targets, self.opposite))

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        loss, states = super().loss(network, inputs, targets), network.estimator
        if not isinstance(states, AnchoredStates):
            return loss
        gap, states.gap = states.gap, None  # a network that holds a graph cannot be copied
        return loss if gap is None else loss + gap
