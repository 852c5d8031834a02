"""Our settings, and training the physics branch to correct our readout."""

from torch import Tensor, nn

from neurophysnet.paper.method import PaperSettings
from neurophysnet.paper.objective import PhysicsObjective
from neurophysnet.tuned.network import GEOMETRIES, NeuroPhysNet
from neurophysnet.tuned.repair import AnchoredStates
from physioprior._utils.errors import InputError, check_choice
from physioprior.models.settings import has_settings

TUNED_SETTINGS = {
    "geometry": "tangent",
    "n_windows": 7,
    "window_share": 0.25,
    "hidden": 0,
    "epochs": 10,
    "batch_size": 32,
    "schedule": "cosine",
}


@has_settings
class ExtendedSettings(PaperSettings):
    geometry: str = "tensor-cspnet"
    repaired: bool = False

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("geometry", self.geometry, GEOMETRIES)
        if self.repaired and not self.physics:
            raise InputError("repaired changes the physics branch, which is off. Set physics=True.")


class CorrectingObjective(PhysicsObjective):
    """The paper's loss. A tangent readout is fitted first, and gives leave-one-out scores."""

    counterparts: list[int] | None = None  # each channel's counterpart across the midline

    def start(self, network: nn.Module) -> None:
        if isinstance(network, NeuroPhysNet) and network.tangent:
            _, covariances = self.network_inputs
            scores = network.tangent.fit(covariances, self.targets, self.counterparts)
            self.network_inputs.append(scores)

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        loss = super().loss(network, inputs, targets)
        estimator = network.estimator
        if not isinstance(estimator, AnchoredStates):
            return loss
        penalty = estimator.penalty
        estimator.penalty = None  # a module that holds an autograd graph cannot be copied
        return loss if penalty is None else loss + penalty
