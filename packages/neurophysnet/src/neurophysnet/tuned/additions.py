"""Our settings, and training the physics branch to correct our readout."""

from torch import nn

from neurophysnet.paper.method import PaperSettings
from neurophysnet.paper.objective import PhysicsObjective
from neurophysnet.tuned.network import GEOMETRIES, NeuroPhysNet
from physioprior.errors import check_choice
from physioprior.learning.settings import has_settings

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

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("geometry", self.geometry, GEOMETRIES)


class CorrectingObjective(PhysicsObjective):
    """The paper's. A tangent readout is fitted first, and scores each trial as if left out."""

    opposite: list[int] | None = None  # each channel's counterpart across the midline

    def start(self, network: nn.Module) -> None:
        if isinstance(network, NeuroPhysNet) and network.tangent:
            _, covariances = self.parts
            self.parts.append(network.tangent.fit(covariances, self.targets, self.opposite))
