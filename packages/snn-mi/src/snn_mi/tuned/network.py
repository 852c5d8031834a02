"""The tuned network: each spiking neuron reads one frequency band through a spatial filter."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.layers import Dropout
from snn_mi.paper.layers import Neurons, pool

# The range of the initial thresholds: from neurons that follow a weak rhythm to those for bursts.
_THRESHOLD_GAINS = (0.6, 2.0)
_N_COSINES = 4  # basis functions of a neuron's readout weight over the time of the trial


class LearnableNeurons(Neurons):
    """LIF neurons that each learn a decay between 0 and 1, and a positive threshold."""

    def __init__(
        self, gains: Tensor, decay: float, threshold: float, alpha: float, beta: float, kernels: str
    ) -> None:
        """``gains`` (features,) are the initial thresholds, as multiples of ``threshold``."""
        super().__init__(decay, threshold, alpha, beta, kernels)
        self.decay_logit = nn.Parameter(torch.full_like(gains, decay).logit(eps=1e-3))
        self.log_gain = nn.Parameter(gains.log())

    def decay_and_threshold(self) -> tuple[Tensor, Tensor]:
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
    readout weighs each neuron's rate by a smooth function of the time in the trial.
    """

    def __init__(
        self,
        bands: int,
        n_chans: int,
        neurons_per_band: int,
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
        gains = torch.linspace(*_THRESHOLD_GAINS, neurons_per_band).repeat(bands)
        self.first = SpatialFilters(bands, n_chans, neurons_per_band)
        self.first_neurons = LearnableNeurons(gains, decay, threshold, alpha, beta, kernels)
        self.norm = nn.BatchNorm1d(len(gains), affine=False)
        self.dropout = Dropout(dropout)
        self.readout = nn.Linear(len(gains), _N_COSINES * n_outputs)
        nn.init.normal_(self.readout.weight, std=0.005)
        nn.init.zeros_(self.readout.bias)

    def forward(self, x: Tensor) -> Tensor:
        rates = pool(self.first_neurons(self.first(x)))  # (steps, batch, neurons)
        rates = self.dropout(self.norm(rates.flatten(0, 1))).view_as(rates)
        # (steps, batch, cosines, classes)
        votes = self.readout(rates).unflatten(2, (_N_COSINES, -1))
        phases = torch.pi * (torch.arange(len(rates), device=x.device) + 0.5) / len(rates)
        cosines = torch.cos(phases[:, None] * torch.arange(_N_COSINES, device=x.device))
        return (votes * cosines[:, None, :, None]).sum(dim=2).mean(dim=0)

    def synapses(self) -> list[tuple[nn.Module, nn.Module, int]]:
        """As ``SpikingNet.synapses``. The norm can be folded into the readout."""
        return [(self.first_neurons, self.readout, self.readout.out_features)]
