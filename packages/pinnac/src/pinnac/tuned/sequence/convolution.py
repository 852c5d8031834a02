"""The layer that the beat detector and the sequence network are both built from."""

from typing import Any, cast

import torch.nn.functional as F
from torch import Tensor, nn


class FlatConvolution(nn.Sequential):
    """Convolution, batch norm and ReLU on (batch, channels, 1, samples).

    A CPU runs flat 2-D convolutions, channels last, much faster than 1-D ones.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel_size: int,
        stride: int = 1,
        dilation: int = 1,
    ) -> None:
        padding = (dilation * (kernel_size - 1) - stride) // 2 + 1
        convolution = nn.Conv2d(
            in_channels,
            out_channels,
            (1, kernel_size),
            (1, stride),
            (0, padding),
            (1, dilation),
            bias=False,
        )
        super().__init__(convolution, nn.BatchNorm2d(out_channels))

    def forward(self, input: Tensor) -> Tensor:
        convolution, norm = cast(tuple[Any, Any], tuple(self))
        if self.training:
            return norm(convolution(input)).relu_()
        # The norm's statistics are fixed now, so folding it into the weights saves a pass.
        gain = norm.weight * (norm.running_var + norm.eps).rsqrt()
        weight = convolution.weight * gain[:, None, None, None]
        bias = norm.bias - gain * norm.running_mean
        return F.conv2d(
            input, weight, bias, convolution.stride, convolution.padding, convolution.dilation
        ).relu_()
