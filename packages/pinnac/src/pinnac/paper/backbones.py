"""The encoders that give h: a dense one for PINNAC-MLP, and a convolutional one for PINNAC-CNN."""

from collections.abc import Sequence

from torch import Tensor, nn

from physioprior.kernels.matmul import linear
from physioprior.models.layers import Dropout

_CHANNELS = (16, 32, 32)


class _Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        return linear(input, self.weight, self.bias)


def dense_layers(
    n_inputs: int, hidden: Sequence[int], dropout: float, norm: bool, kernels: str = "reference"
) -> nn.Sequential:
    layers = nn.Sequential()
    for width in hidden:
        layers.append((_Linear if kernels == "auto" else nn.Linear)(n_inputs, width))
        if norm:
            layers.append(nn.BatchNorm1d(width))
        layers.append(nn.ReLU(inplace=True))
        if dropout > 0:
            layers.append(Dropout(dropout))
        n_inputs = width
    return layers


def convolutional_layers(
    n_inputs: int, hidden: Sequence[int], dropout: float, norm: bool, kernels: str
) -> nn.Sequential:
    """Three strided convolutions, then dense layers. A long input takes a longer first stride."""
    layers = nn.Sequential(nn.Unflatten(1, (1, n_inputs)))
    channels, length = 1, n_inputs
    strides = (4 if n_inputs >= 100 else 1, 2, 2)
    for width, stride in zip(_CHANNELS, strides, strict=True):
        layers.append(nn.Conv1d(channels, width, 2 * stride + 1, stride, padding=stride))
        layers.append(nn.ReLU())
        channels, length = width, (length - 1) // stride + 1
    layers.append(nn.Flatten())
    return layers.extend(dense_layers(channels * length, hidden, dropout, norm, kernels))
