"""The layers of a spiking network. Sequences are (time, batch, features), as the neuron reads."""

from torch import Tensor, nn

from snn_mi.kernels import lif, lif_reference

POOL = 25  # steps of the first layer that make one of the next


class Neurons(nn.Module):
    """LIF neurons: currents → spikes."""

    def __init__(
        self, decay: float, threshold: float, alpha: float, beta: float, kernels: str
    ) -> None:
        super().__init__()
        self.decay, self.threshold, self.alpha, self.beta = decay, threshold, alpha, beta
        self.kernels = kernels

    def constants(self) -> tuple[float | Tensor, float | Tensor]:
        return self.decay, self.threshold

    def forward(self, current: Tensor) -> Tensor:
        neuron = lif if self.kernels == "auto" else lif_reference
        return neuron(current, *self.constants(), alpha=self.alpha, beta=self.beta)


class TimeConvolution(nn.Module):
    """A convolution along time without padding, then batch norm."""

    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(inputs, outputs, (kernel, 1), bias=False)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        # As one channels-last image of time × batch, the sequence is never transposed in memory.
        image = x.contiguous()[None].permute(0, 3, 1, 2)
        filtered = self.convolution(image).permute(0, 2, 3, 1)
        return self.norm(filtered.flatten(0, 2)).view(filtered.shape[1:])


def pool(spikes: Tensor) -> Tensor:
    """The firing rate in each span of ``POOL`` steps. A remainder at the start is dropped."""
    return spikes[spikes.shape[0] % POOL :].unflatten(0, (-1, POOL)).sum(dim=1) / POOL
