"""The encoders that give h: a dense one for PINNAC-MLP, and a convolutional one for PINNAC-CNN."""

from collections.abc import Sequence

from torch import nn

_CHANNELS = (16, 32, 32)


def dense(inputs: int, hidden: Sequence[int], dropout: float, norm: bool) -> nn.Sequential:
    layers = nn.Sequential()
    for width in hidden:
        layers.append(nn.Linear(inputs, width))
        layers.extend([nn.BatchNorm1d(width)] * norm + [nn.ReLU(inplace=True)])
        layers.extend([nn.Dropout(dropout)] * (dropout > 0))
        inputs = width
    return layers


def convolutional(inputs: int, hidden: Sequence[int], dropout: float, norm: bool) -> nn.Sequential:
    """Three strided convolutions, then dense layers. A long input takes a longer first stride."""
    layers = nn.Sequential(nn.Unflatten(1, (1, inputs)))
    channels, length = 1, inputs
    for width, stride in zip(_CHANNELS, (4 if inputs >= 100 else 1, 2, 2), strict=True):
        layers.extend([nn.Conv1d(channels, width, 2 * stride + 1, stride, stride), nn.ReLU()])
        channels, length = width, (length - 1) // stride + 1
    return layers.append(nn.Flatten()).extend(dense(channels * length, hidden, dropout, norm))
