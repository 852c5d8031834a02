"""Layers that several baselines share."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.paper.network import DepthwiseConv
from physioprior.models.layers import Dropout


class FilteredSources(nn.Module):
    """A temporal convolution of every channel, then a depthwise spatial one, both with biases.

    (batch, channels, samples) → (batch, filters, samples). Both are linear, so the spatial one is
    applied first: the temporal one then filters one signal per filter, not one per channel.
    """

    def __init__(self, n_chans: int, filters: int, taps: int) -> None:
        super().__init__()
        self.temporal = DepthwiseConv(filters, taps, fused=True)
        self.temporal_bias = nn.Parameter((2 * torch.rand(filters) - 1) / taps**0.5)
        self.spatial = nn.Linear(n_chans, filters)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.spatial.weight
        bias = self.temporal_bias * weight.sum(dim=1) + self.spatial.bias
        return self.temporal(torch.bmm(weight.expand(len(x), -1, -1), x)) + bias[:, None]


class EncoderLayer(nn.Module):
    """A transformer layer on (batch, tokens, width). Scores are divided by √width, not per head."""

    def __init__(self, width: int, heads: int, *, norm_first: bool) -> None:
        super().__init__()
        self.heads, self.norm_first = heads, norm_first
        self.project, self.merge = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, 4 * width), nn.GELU(), Dropout(0.5), nn.Linear(4 * width, width)
        )
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2))
        self.dropout = Dropout(0.5)

    def attend(self, x: Tensor) -> Tensor:
        # each (batch, heads, tokens, width / heads)
        query, key, value = self.project(x).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        weights = self.dropout(F.softmax(query / x.shape[-1] ** 0.5 @ key.mT, dim=-1))
        return self.merge((weights @ value).transpose(1, 2).flatten(2))

    def forward(self, x: Tensor) -> Tensor:
        parts: list[Callable[[Tensor], Tensor]] = [self.attend, self.feed_forward]
        for part, norm in zip(parts, self.norms, strict=True):
            if self.norm_first:
                x = x + self.dropout(part(norm(x)))
            else:
                x = norm(x + self.dropout(part(x)))
        return x


def reversed_gradient(x: Tensor, strength: float = 1.0) -> Tensor:
    """Gradient reversal: return ``x``, and multiply its gradient by −``strength``."""
    return x.detach() - strength * (x - x.detach())
