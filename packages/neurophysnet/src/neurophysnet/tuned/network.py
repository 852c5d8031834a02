"""The public network: the paper's, in which our readout may take Tensor-CSPNet's place."""

from torch import Tensor, nn

from neurophysnet.paper.network import TwoBranches
from neurophysnet.tuned.tangent import TangentReadout
from physioprior._utils.errors import InputError, check_choice
from physioprior.kernels import KERNELS

GEOMETRIES = ("tensor-cspnet", "tangent", "none")


class NeuroPhysNet(TwoBranches):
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
        taps: int = 1,
    ) -> None:
        check_choice("geometry", geometry, GEOMETRIES)
        check_choice("kernels", kernels, KERNELS)
        if not physics and geometry == "none":
            raise InputError("Both branches are off. Set physics=True, or choose a geometry.")
        sizes = n_chans, n_windows, n_bands
        cspnet = geometry == "tensor-cspnet"
        super().__init__(
            sizes, n_times, n_outputs, cspnet, physics, points, hidden, dropout, kernels, taps
        )
        self.tangent = TangentReadout(*sizes, n_outputs, kernels) if geometry == "tangent" else None
        if self.tangent and self.classifier:  # the physics starts as no correction at all
            for weight in self.classifier[-1].parameters():
                nn.init.zeros_(weight)

    def forward(
        self, signals: Tensor, covariances: Tensor, scores: Tensor | None = None
    ) -> tuple[Tensor, Tensor | None]:
        """``scores`` (batch, n_outputs) stand in for the tangent branch's own."""
        if self.tangent and not self.classifier:
            return self.tangent(covariances, scores), None
        logits, states = super().forward(signals, covariances)
        return logits + self.tangent(covariances, scores) if self.tangent else logits, states
