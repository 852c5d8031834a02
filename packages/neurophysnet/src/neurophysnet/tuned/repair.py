"""The smallest change that makes NeuroPhysNet's prior act: v has to explain the band envelope.

A loss alone does not achieve that, since a few hundred trials cannot teach the network to find an
envelope. So each node starts from the FitzHugh-Nagumo cycle, at the phase that best follows its
channel's mu and beta power. The paper's network corrects that, and the loss keeps v near it.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.layers import AveragingNorm
from physioprior.physics.dynamics import integrate
from physioprior.physics.neuronal import FitzHughNagumo
from physioprior.signals.processing.filters import Bands

_RHYTHMS = (8.0, 28.0)  # Hz
_PERIOD, _PHASES = 39.47, 32  # of the cycle, in model time units
_SMOOTHING = 7  # points
_SWING = 1.4  # the standard deviation of v on the cycle
_SHARPNESS = 8.0  # a phase's log odds for each unit of correlation with the envelope
_CORRECTION = 0.1  # of the network's output, which starts as noise


def cycles(points: int, dt: float) -> Tensor:
    """(phases, 2, points): v and w of one uncoupled node, from even steps around its cycle."""
    field, phases = FitzHughNagumo(), _PERIOD * torch.arange(_PHASES) / _PHASES
    starts = integrate(field, torch.zeros(2), F.pad(_PERIOD + phases, (1, 0)), step=0.2)[1:]
    return integrate(field, starts, dt * torch.arange(points), step=0.2).mT.contiguous()


class AnchoredStates(nn.Module):
    """As the paper's ``estimator``. ``gains`` (bands,) are those that the band signals have had.

    ``gap`` is the mean squared distance of the last batch's v from the explaining cycle.
    """

    def __init__(
        self, estimator: nn.Module, bands: Bands, gains: Tensor, shape: tuple[int, int], dt: float
    ) -> None:
        """``shape`` counts the nodes and the points."""
        super().__init__()
        self.estimator = estimator
        rhythmic = torch.tensor([low < _RHYTHMS[1] and high > _RHYTHMS[0] for low, high in bands])
        self.band_weights = nn.Buffer((rhythmic | ~rhythmic.any()) / gains**2)
        self.norm = AveragingNorm(shape[0])
        self.cycles = nn.Buffer(cycles(shape[1], dt))
        self.gap: Tensor | None = None

    def forward(self, signals: Tensor) -> Tensor:
        correction = _CORRECTION * self.estimator(signals)
        self.gap = correction[:, :, 0].square().mean() if self.training else None
        return self.explaining(self.envelope(signals)) + correction

    def envelope(self, signals: Tensor) -> Tensor:
        """Log power (batch, windows, nodes, points), of the size that v has."""
        bands = signals.flatten(0, 1).unflatten(2, (len(self.band_weights), -1))
        power = torch.einsum("itbn,b->int", bands.square(), self.band_weights)
        power = F.adaptive_avg_pool1d(power, self.cycles.shape[-1])
        margin = _SMOOTHING // 2
        power = F.avg_pool1d(F.pad(power, (margin, margin), "replicate"), _SMOOTHING, 1)
        return _SWING * self.norm((power + 1e-6).log()).unflatten(0, signals.shape[:2])

    def explaining(self, envelope: Tensor) -> Tensor:
        """v and w (batch, windows, 2, nodes, points): the mean over the likely phases.

        v is raised by the envelope's level, which the cycle cannot explain.
        """
        ours, theirs = (
            F.normalize(x - x.mean(dim=-1, keepdim=True), dim=-1)
            for x in (self.cycles[:, 0], envelope)
        )
        chances = (_SHARPNESS * theirs @ ours.T).softmax(dim=-1)  # (batch, windows, nodes, phases)
        v, w = torch.einsum("bwnp,pkt->kbwnt", chances, self.cycles)
        return torch.stack([v + envelope.mean(dim=-1, keepdim=True), w], dim=2)
