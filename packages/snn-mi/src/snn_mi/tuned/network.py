"""Our network: spiking neurons that each listen to one frequency band through a spatial filter."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from snn_mi.paper.layers import Neurons, pool

_GAINS = (0.6, 2.0)  # of the threshold: from neurons that follow a weak rhythm to those for bursts
_COURSES = 4  # cosines that make up a neuron's weight over the trial


class LearningNeurons(Neurons):
    """Each learns its decay and threshold, as changes to the layer's that keep them in range."""

    def __init__(
        self, gains: Tensor, decay: float, threshold: float, alpha: float, beta: float, kernels: str
    ) -> None:
        """``gains`` (features,) multiply the threshold at first."""
        super().__init__(decay, threshold, alpha, beta, kernels)
        self.decay_logit = nn.Parameter(torch.full_like(gains, decay).logit(eps=1e-3))
        self.log_gain = nn.Parameter(gains.log())

    def constants(self) -> tuple[Tensor, Tensor]:
        return self.decay_logit.sigmoid(), self.threshold * self.log_gain.exp()


class SpatialFilters(nn.Module):
    """(batch, bands · channels, time) → (time, batch, bands · filters).

    The filters have unit length, so on whitened bands each current has unit variance.
    """

    def __init__(self, bands: int, channels: int, filters: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(bands, channels, filters))

    def forward(self, x: Tensor) -> Tensor:
        bands = x.unflatten(1, self.weight.shape[:2])
        return torch.einsum("nbct,bcf->tnbf", bands, F.normalize(self.weight, dim=1)).flatten(2)


class BandSpikingNet(nn.Module):
    """Whitened bands (batch, bands · channels, samples) at 125 Hz → logits (batch, n_outputs).

    A neuron's rate rises with its rhythm's amplitude and saturates, much as a log power does. The
    readout weighs each neuron's rate by a smooth course over the trial.
    """

    def __init__(
        self,
        bands: int,
        n_chans: int,
        per_band: int,
        n_outputs: int,
        *,
        decay: float,
        threshold: float,
        alpha: float,
        beta: float,
        dropout: float,
        kernels: str,
    ) -> None:
        super().__init__()
        gains = torch.linspace(*_GAINS, per_band).repeat(bands)
        self.first = SpatialFilters(bands, n_chans, per_band)
        self.first_neurons = LearningNeurons(gains, decay, threshold, alpha, beta, kernels)
        self.norm = nn.BatchNorm1d(len(gains), affine=False)
        self.dropout = nn.Dropout(dropout)
        self.readout = nn.Linear(len(gains), _COURSES * n_outputs)
        nn.init.normal_(self.readout.weight, std=0.005)
        nn.init.zeros_(self.readout.bias)

    def forward(self, x: Tensor) -> Tensor:
        rates = pool(self.first_neurons(self.first(x)))  # (steps, batch, neurons)
        rates = self.dropout(self.norm(rates.flatten(0, 1))).view_as(rates)
        votes = self.readout(rates).unflatten(2, (_COURSES, -1))  # (steps, batch, courses, classes)
        phases = torch.pi * (torch.arange(len(rates), device=x.device) + 0.5) / len(rates)
        courses = torch.cos(phases[:, None] * torch.arange(_COURSES, device=x.device))
        return (votes * courses[:, None, :, None]).sum(dim=2).mean(dim=0)

    def synapses(self) -> list[tuple[nn.Module, nn.Module, int]]:
        """As :meth:`snn_mi.SpikingNet.synapses`. The norm can be folded into the readout."""
        return [(self.first_neurons, self.readout, self.readout.out_features)]
