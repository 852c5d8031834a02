"""Our repair of NeuroPhysNet's prior: v has to follow the band envelope.

A loss term alone is not enough, since a few hundred trials cannot teach the network to find an
envelope. So each node starts from the FitzHugh-Nagumo limit cycle, at the phase that best follows
its channel's mu and beta power. The paper's network adds a correction, which the loss keeps small.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.layers import AveragingNorm
from physioprior.physics.dynamics import integrate
from physioprior.physics.neuronal import FitzHughNagumo
from physioprior.signals.processing.filters import Bands

_MU_BETA = (8.0, 28.0)  # Hz
_PERIOD = 39.47  # of the limit cycle, in model time units
_PHASES = 32  # starting phases that are compared
_SMOOTHING_POINTS = 7  # of the envelope's moving average
_CYCLE_STD = 1.4  # standard deviation of v on the limit cycle
_SHARPNESS = 8.0  # a phase's logit per unit of correlation with the envelope
_CORRECTION_SCALE = 0.1  # of the network's output, which starts as noise


def limit_cycles(points: int, dt: float) -> Tensor:
    """(phases, 2, points): v and w of one uncoupled node, from evenly spaced starting phases."""
    field = FitzHughNagumo()
    phases = _PERIOD * torch.arange(_PHASES) / _PHASES
    times = F.pad(_PERIOD + phases, (1, 0))  # the first period lets the transient decay
    starts = integrate(field, torch.zeros(2), times, step=0.2)[1:]
    return integrate(field, starts, dt * torch.arange(points), step=0.2).mT.contiguous()


class AnchoredStates(nn.Module):
    """The paper's ``estimator`` as a correction to the limit cycle that fits each envelope.

    ``gains`` (bands,) are those by which the band signals were scaled. After a forward pass in
    training, ``penalty`` is the mean squared correction of v.
    """

    def __init__(
        self,
        estimator: nn.Module,
        bands: Bands,
        gains: Tensor,
        n_nodes: int,
        points: int,
        dt: float,
    ) -> None:
        super().__init__()
        self.estimator = estimator
        in_range = torch.tensor([low < _MU_BETA[1] and high > _MU_BETA[0] for low, high in bands])
        is_used = in_range | ~in_range.any()  # all bands, if none overlaps mu or beta
        self.band_weights = nn.Buffer(is_used / gains**2)
        self.norm = AveragingNorm(n_nodes)
        self.cycles = nn.Buffer(limit_cycles(points, dt))
        self.penalty: Tensor | None = None

    def forward(self, signals: Tensor) -> Tensor:
        correction = _CORRECTION_SCALE * self.estimator(signals)
        self.penalty = correction[:, :, 0].square().mean() if self.training else None
        return self.matching_cycle(self.envelope(signals)) + correction

    def envelope(self, signals: Tensor) -> Tensor:
        """Log power (batch, windows, nodes, points), scaled to the amplitude of v."""
        bands = signals.flatten(0, 1).unflatten(2, (len(self.band_weights), -1))
        power = torch.einsum("itbn,b->int", bands.square(), self.band_weights)
        power = F.adaptive_avg_pool1d(power, self.cycles.shape[-1])
        margin = _SMOOTHING_POINTS // 2
        power = F.avg_pool1d(F.pad(power, (margin, margin), "replicate"), _SMOOTHING_POINTS, 1)
        return _CYCLE_STD * self.norm((power + 1e-6).log()).unflatten(0, signals.shape[:2])

    def matching_cycle(self, envelope: Tensor) -> Tensor:
        """v and w (batch, windows, 2, nodes, points): the cycles, weighted by how well they fit.

        The envelope's mean, which the cycle cannot explain, is added to v.
        """
        unit_cycles, unit_envelope = (
            F.normalize(x - x.mean(dim=-1, keepdim=True), dim=-1)
            for x in (self.cycles[:, 0], envelope)
        )
        # (batch, windows, nodes, phases)
        phase_weights = (_SHARPNESS * unit_envelope @ unit_cycles.T).softmax(dim=-1)
        v, w = torch.einsum("bwnp,pkt->kbwnt", phase_weights, self.cycles)
        return torch.stack([v + envelope.mean(dim=-1, keepdim=True), w], dim=2)
