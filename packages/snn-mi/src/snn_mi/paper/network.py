"""The paper's network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from physioprior._utils.errors import check_choice
from physioprior.kernels import KERNELS
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.models.layers import Dropout
from snn_mi.kernels.first_layer import pooled_rates
from snn_mi.paper.encoding import ENCODINGS, encode
from snn_mi.paper.layers import POOL_SIZE, Neurons, TimeConvolution, pool

SFREQ = 125.0  # Hz; one sample is one step of the first layer's neurons
_KERNEL_SIZES = (25, 3)  # in samples, and in pooled steps
MIN_SAMPLES = _KERNEL_SIZES[0] - 1 + POOL_SIZE * _KERNEL_SIZES[1]  # samples


class SpikingNet(nn.Module):
    """The paper's network: an encoder, two spiking convolutions, and spiking output neurons.

    It reads z-scored EEG at 125 Hz. The spike counts of the output neurons serve as logits.
    Every call starts from rest.

    Parameters
    ----------
    n_chans : int
        Number of EEG channels.
    n_outputs : int, default=4
        Number of classes.
    filters : sequence of int, default=(32, 64)
        Number of filters in each of the two convolutions.
    encoding : {"ttfs", "ttfs-explicit", "analog"}, default="ttfs"
        Time-to-first-spike encoding of the input. `"ttfs-explicit"` stores the spike train and
        gives the same result. `"analog"` is the paper's ablation without encoding.
    neuron : {"lif", "relu"}, default="lif"
        Leaky integrate-and-fire neurons, or the paper's ablation without spikes.
    surrogate : bool, default=True
        If False, no gradient reaches the spiking layers, and a linear readout of their spike
        counts gives the logits.
    decay : float, default=0.5
        Share of the membrane potential that remains after one step.
    threshold : float, default=1.0
        Membrane potential at which a neuron fires.
    alpha : float, default=1.0
        Height of the triangular surrogate gradient.
    beta : float, default=1.0
        Half-width of the triangular surrogate gradient.
    dropout : float, default=0.25
        Dropout of the pooled firing rates.
    kernels : {"auto", "reference"}, default="auto"
        `"reference"` runs snnTorch and plain PyTorch in place of the fused kernels.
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

        self.encoding, self.surrogate, self.kernels = encoding, surrogate, kernels
        self.first = TimeConvolution(n_chans, filters[0], _KERNEL_SIZES[0])
        self.first_neurons = neurons()
        self.second = TimeConvolution(filters[0], filters[1], _KERNEL_SIZES[1])
        self.second_neurons = neurons()
        self.dropout = Dropout(dropout)
        self.readout = nn.Linear(filters[1], n_outputs)
        self.output_neurons = neurons() if surrogate else nn.Identity()
        # Half the threshold, so that the output neurons start where the surrogate has a slope.
        nn.init.constant_(self.readout.bias, threshold / 2)

    def forward(self, z: Tensor) -> Tensor:
        """Compute the logits.

        Parameters
        ----------
        z : Tensor, shape (batch, n_chans, n_times)
            Z-scored EEG at 125 Hz, at least 99 samples long.

        Returns
        -------
        Tensor, shape (batch, n_outputs)
            The logits.
        """
        with torch.set_grad_enabled(self.surrogate and torch.is_grad_enabled()):
            rates = self._first_layer(encode(z, self.encoding))
            spikes = self.second_neurons(self.second(self.dropout(rates)))
        return self.output_neurons(self.readout(spikes)).sum(dim=0)

    def _first_layer(self, current: Tensor) -> Tensor:
        """(batch, channels, samples) → pooled firing rates (steps, batch, filters)."""
        weight, norm = self.first.convolution.weight, self.first.norm
        is_fused = self.kernels == "auto" and norm.training and not current.requires_grad
        has_shape = current.shape[1] == weight.shape[1] and current.shape[2] >= MIN_SAMPLES
        # A hook that counts spikes needs the layers to run one by one.
        is_watched = any(m._forward_hooks for m in (*self.first.modules(), self.first_neurons))
        if is_fused and has_shape and not is_watched and is_eager_on_cpu(current, weight):
            return pooled_rates(current, weight.squeeze(3), norm, self.first_neurons, POOL_SIZE)
        return pool(self.first_neurons(self.first(current.permute(2, 0, 1))))

    def synapses(self) -> list[tuple[nn.Module, nn.Module, int]]:
        """List the connections that spikes drive, for counting synaptic operations.

        Returns
        -------
        list of tuple
            For each hidden layer of neurons: that layer, the layer that it drives, and the number
            of weights that one spike reaches.
        """
        return [
            (self.first_neurons, self.second, _KERNEL_SIZES[1] * self.readout.in_features),
            (self.second_neurons, self.readout, self.readout.out_features),
        ]
