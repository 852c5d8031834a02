"""The layers of a spiking network. Sequences are (time, batch, features), as the neuron reads."""

from torch import Tensor, nn

from snn_mi.kernels import lif, lif_reference

POOL_SIZE = 25  # steps of the first layer that make one of the next


class Neurons(nn.Module):
    """LIF neurons: currents → spikes."""

    def __init__(
        self, decay: float, threshold: float, alpha: float, beta: float, kernels: str
    ) -> None:
        super().__init__()
        self.decay, self.threshold, self.alpha, self.beta = decay, threshold, alpha, beta
        self.kernels = kernels

    def decay_and_threshold(self) -> tuple[float | Tensor, float | Tensor]:
        return self.decay, self.threshold

    def forward(self, current: Tensor) -> Tensor:
        neuron = lif if self.kernels == "auto" else lif_reference
        return neuron(current, *self.decay_and_threshold(), alpha=self.alpha, beta=self.beta)


class TimeConvolution(nn.Module):
    """A convolution along time without padding, then batch norm."""

    def __init__(self, in_channels: int, out_channels: int, kernel_size: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(in_channels, out_channels, (kernel_size, 1), bias=False)
        self.norm = nn.BatchNorm1d(out_channels)

    def forward(self, x: Tensor) -> Tensor:
        # As one channels-last image of time × batch, the sequence is never transposed in memory.
        image = x.contiguous()[None].permute(0, 3, 1, 2)
        filtered = self.convolution(image).permute(0, 2, 3, 1)
        return self.norm(filtered.flatten(0, 2)).view(filtered.shape[1:])


def pool(spikes: Tensor) -> Tensor:
    """The firing rate over every ``POOL_SIZE`` steps. A remainder at the start is dropped."""
    remainder = spikes.shape[0] % POOL_SIZE
    return spikes[remainder:].unflatten(0, (-1, POOL_SIZE)).sum(dim=1) / POOL_SIZE
