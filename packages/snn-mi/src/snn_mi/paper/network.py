"""The paper's network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from physioprior._utils.errors import check_choice
from physioprior.kernels import KERNELS
from snn_mi.paper.encoding import ENCODINGS, encode
from snn_mi.paper.layers import POOL, Neurons, TimeConvolution, pool

SFREQ = 125.0  # Hz; one sample is one step of the first layer's neurons
_KERNELS = (25, 3)  # in samples, and in pooled steps
SHORTEST = _KERNELS[0] - 1 + POOL * _KERNELS[1]  # samples


class SpikingNet(nn.Module):
    """Encoding → spiking convolution → spike pooling → spiking convolution → spike counts.

    It maps z-scores (batch, n_chans, samples) at 125 Hz, at least 99 samples long, to the output
    neurons' spike counts (batch, n_outputs), which serve as logits. No state outlives a call.

    The ablations are ``encoding="analog"``, ``neuron="relu"``, and ``surrogate=False``, where no
    gradient reaches the spiking layers and a linear readout of their counts gives the logits.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int = 4,
        *,
        filters: Sequence[int] = (32, 64),
        encoding: str = "ttfs",
        neuron: str = "lif",
        surrogate: bool = True,
        decay: float = 0.5,
        threshold: float = 1.0,
        alpha: float = 1.0,
        beta: float = 1.0,
        dropout: float = 0.25,
        kernels: str = "auto",
    ) -> None:
        super().__init__()
        check_choice("encoding", encoding, ENCODINGS)
        check_choice("neuron", neuron, ("lif", "relu"))
        check_choice("kernels", kernels, KERNELS)

        def neurons() -> nn.Module:
            return Neurons(decay, threshold, alpha, beta, kernels) if neuron == "lif" else nn.ReLU()

        self.encoding, self.surrogate = encoding, surrogate
        self.first = TimeConvolution(n_chans, filters[0], _KERNELS[0])
        self.first_neurons = neurons()
        self.second = TimeConvolution(filters[0], filters[1], _KERNELS[1])
        self.second_neurons = neurons()
        self.dropout = nn.Dropout(dropout)
        self.readout = nn.Linear(filters[1], n_outputs)
        self.output_neurons = neurons() if surrogate else nn.Identity()
        # Half the threshold, so that the output neurons start where the surrogate has a slope.
        nn.init.constant_(self.readout.bias, threshold / 2)

    def forward(self, z: Tensor) -> Tensor:
        with torch.set_grad_enabled(self.surrogate and torch.is_grad_enabled()):
            current = encode(z, self.encoding).permute(2, 0, 1)  # (time, batch, channels)
            spikes = self.first_neurons(self.first(current))
            spikes = self.second_neurons(self.second(self.dropout(pool(spikes))))
        return self.output_neurons(self.readout(spikes)).sum(dim=0)

    def synapses(self) -> list[tuple[nn.Module, nn.Module, int]]:
        """Each layer of neurons, the layer that it drives, and the weights that a spike reaches."""
        return [
            (self.first_neurons, self.second, _KERNELS[1] * self.readout.in_features),
            (self.second_neurons, self.readout, self.readout.out_features),
        ]
