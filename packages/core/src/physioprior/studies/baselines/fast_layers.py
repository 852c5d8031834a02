"""Faster equivalents of the first layers of ShallowConvNet and EEGConformer."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class JoinedConvolutions(nn.Module):
    """A temporal and a full spatial `Conv2d` as one `conv1d`.

    `time_axis` is 2 or 3, in the input (batch, 1, ·, ·) and in the output (batch, filters, ·, ·).
    """

    def __init__(self, conv_time: Any, conv_spat: Any, time_axis: int) -> None:
        super().__init__()
        self.conv_time, self.conv_spat, self.time_axis = conv_time, conv_spat, time_axis

    def forward(self, x: Tensor) -> Tensor:
        spatial = self.conv_spat.weight.flatten(2)  # (filters, temporal filters, channels)
        weight = torch.einsum("ofc,ft->oct", spatial, self.conv_time.weight.flatten(1))
        bias = spatial.sum(dim=2) @ self.conv_time.bias
        if self.conv_spat.bias is not None:
            bias = bias + self.conv_spat.bias
        signals = x.movedim(self.time_axis, 3)[:, 0].contiguous()
        return F.conv1d(signals, weight, bias).unsqueeze(5 - self.time_axis)


class OverlappingMeans(nn.Module):
    """`AvgPool2d` along `time_axis`, for a width that is a multiple of the stride."""

    def __init__(self, width: int, stride: int, time_axis: int) -> None:
        super().__init__()
        self.width, self.stride, self.time_axis = width, stride, time_axis

    def forward(self, x: Tensor) -> Tensor:
        signals = x.flatten(2)
        n_times = signals.shape[2] // self.stride * self.stride
        blocks = signals[..., :n_times].unflatten(2, (-1, self.stride)).sum(dim=3) / self.stride
        return F.avg_pool1d(blocks, self.width // self.stride, 1).unsqueeze(5 - self.time_axis)
