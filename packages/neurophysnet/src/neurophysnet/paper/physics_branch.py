"""The network that estimates v and w (equations 4–12), and their features (equations 22–29)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from neurophysnet.kernels.conv_block import convolve_and_pool
from physioprior.kernels.operators import is_eager_on_cpu

# The paper gives no layer sizes, so these are ours.
_FILTERS, _POOLS, _WIDTH = 32, (8, 4), 64  # of StateEstimator
_NODE_FILTERS, _NODE_KERNEL, _NODE_POOL = (4, 8), 5, 4  # of NodeFeatures


class ConvBlock(nn.Module):
    """Convolution → batch norm → ReLU → max-pool along time, on (batch, time, features)."""

    def __init__(self, inputs: int, outputs: int, kernel: int, pool: int, kernels: str) -> None:
        super().__init__()
        self.kernel, self.pool, self.kernels = kernel, pool, kernels
        self.convolution = nn.Linear(inputs * kernel, outputs, bias=False)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.convolution.weight
        is_fused = self.kernels == "auto" and self.training and self.kernel % 2
        if is_fused and is_eager_on_cpu(x, weight):
            filters = weight.view(len(weight), x.shape[2], self.kernel)
            return convolve_and_pool(x, filters, self.norm, self.pool).relu()
        # These convolutions are so narrow that a matrix product is faster than torch's conv1d.
        if self.kernel > 1:
            x = F.pad(x, (0, 0, self.kernel // 2, self.kernel // 2))
            x = x.unfold(1, self.kernel, 1).flatten(2)
        x = self.norm(self.convolution(x.flatten(0, 1))).view(x.shape[0], 1, x.shape[1], -1)
        pooled = F.max_pool2d(x.permute(0, 3, 1, 2), (1, self.pool), ceil_mode=True)
        return pooled.permute(0, 2, 3, 1).flatten(1, 2).relu()  # ReLU and the maximum commute


def _pooled_length(length: int, *pools: int) -> int:
    for pool in pools:
        length = -(-length // pool)
    return length


class StateEstimator(nn.Module):
    """Band signals (batch, windows, samples, bands · channels) → v and w.

    The result is (batch, windows, 2, nodes, points), and dimensionless. The first convolution spans
    all bands and channels, and ``taps`` samples. Attention is over the windows of one trial.
    """

    def __init__(
        self,
        n_chans: int,
        n_windows: int,
        n_bands: int,
        n_times: int,
        points: int,
        dropout: float,
        taps: int,
        kernels: str,
    ) -> None:
        super().__init__()
        self.shape = (2, n_chans, points)
        self.stages = nn.Sequential(
            ConvBlock(n_bands * n_chans, _FILTERS, taps, _POOLS[0], kernels),
            ConvBlock(_FILTERS, _FILTERS, 3, _POOLS[1], kernels),
        )
        dense = nn.Linear(_FILTERS * _pooled_length(n_times, *_POOLS), _WIDTH)
        self.dense = nn.Sequential(nn.Flatten(), dense, nn.ReLU(), nn.Dropout(dropout))
        self.positions = nn.Parameter(0.02 * torch.randn(n_windows, _WIDTH))
        self.encoder = nn.Sequential(
            *(nn.TransformerEncoderLayer(_WIDTH, 4, 2 * _WIDTH, batch_first=True) for _ in range(2))
        )
        self.output = nn.Linear(_WIDTH, 2 * n_chans * points)

    def forward(self, signals: Tensor) -> Tensor:
        tokens = self.dense(self.stages(signals.flatten(0, 1))).unflatten(0, signals.shape[:2])
        return self.output(self.encoder(tokens + self.positions)).unflatten(2, self.shape)


class NodeFeatures(nn.Module):
    """v and w (batch, windows, 2, nodes, points) → (batch, nodes). All nodes share the weights."""

    def __init__(self, n_chans: int, n_windows: int, points: int, kernels: str) -> None:
        super().__init__()
        first, second = _NODE_FILTERS
        self.stages = nn.Sequential(
            ConvBlock(1, first, _NODE_KERNEL, _NODE_POOL, kernels),
            ConvBlock(first, second, _NODE_KERNEL, _NODE_POOL, kernels),
        )
        self.dense = nn.Linear(
            second * _pooled_length(n_windows * points, _NODE_POOL, _NODE_POOL), 1
        )
        nn.init.ones_(self.dense.bias)  # otherwise the single ReLU that follows may start dead
        self.norm = nn.LayerNorm(n_chans)

    def forward(self, states: Tensor) -> Tensor:
        # v and w form one batch, so that the norms' statistics hold for both at test time too.
        series = states.permute(0, 2, 3, 1, 4).flatten(3)  # (batch, 2, nodes, time)
        hidden = self.stages(series.flatten(0, 2)[..., None])
        features = self.dense(hidden.flatten(1)).relu()
        return self.norm(features.view(series.shape[:3]).sum(dim=1))
