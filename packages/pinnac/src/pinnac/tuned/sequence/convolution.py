"""The layer that the beat detector and the sequence network are both built from."""

from typing import Any, cast

import torch.nn.functional as F
from torch import Tensor, nn


class FlatConvolution(nn.Sequential):
    """Convolution, batch norm and ReLU on (batch, channels, 1, samples).

    A CPU runs flat 2-D convolutions, channels last, much faster than 1-D ones.
    """

    def __init__(self, inputs: int, outputs: int, size: int, stride: int = 1, gap: int = 1) -> None:
        padding = (gap * (size - 1) - stride) // 2 + 1
        shape = (1, size), (1, stride), (0, padding), (1, gap)
        super().__init__(nn.Conv2d(inputs, outputs, *shape, bias=False), nn.BatchNorm2d(outputs))

    def forward(self, input: Tensor) -> Tensor:
        convolution, norm = cast(tuple[Any, Any], tuple(self))
        if self.training:
            return norm(convolution(input)).relu_()
        # Its statistics are fixed now, so the norm can go into the weights and save a pass.
        gain = norm.weight * (norm.running_var + norm.eps).rsqrt()
        weight, bias = (
            convolution.weight * gain[:, None, None, None],
            norm.bias - gain * norm.running_mean,
        )
        return F.conv2d(
            input, weight, bias, convolution.stride, convolution.padding, convolution.dilation
        ).relu_()
