"""Training the rhythmic context on a CPU, in the layout (features, tokens, batch).

There are few tokens, so a depthwise convolution is a small banded matrix for each feature. With the
batch last, a pointwise convolution is one matrix product, and nothing is transposed in between.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.kernels.matmul import matmul


def context_by_products(context: Any, tokens: Tensor) -> Tensor:
    """``RhythmicContext`` before its layer norm; (batch, tokens, width) in and out."""
    x = tokens.permute(2, 1, 0).contiguous()
    trend = _depthwise([context.low_pass], x)
    slow, fast = _multi_scale(context.slow, trend), _multi_scale(context.fast, x - trend)
    widen, norm, activation, narrow = context.fuse
    hidden = activation(norm(matmul(widen.weight, torch.cat([slow, fast]))[None])[0])
    fused = torch.addmm(slow + fast, narrow.weight, hidden, beta=0.5)
    return fused.view(x.shape).permute(2, 1, 0).contiguous()


def _multi_scale(layer: Any, x: Tensor) -> Tensor:
    """``MultiScale``, which returns (features, tokens · batch)."""
    mix, norm, activation = layer.mix
    by_feature = mix.weight.view(len(x), -1, len(x)).mT.flatten(1)  # its columns were by scale
    scales = _depthwise(layer.scales, x).view(by_feature.shape[1], -1)
    return x.flatten(1) + activation(norm(matmul(by_feature, scales)[None])[0])


def _depthwise(layers: Sequence[Any], x: Tensor) -> Tensor:
    """Return (features, layers · tokens, batch)."""
    taps = torch.cat([layer.weight for layer in layers], dim=2).squeeze(1)
    shapes = tuple((layer.kernel_size[0], layer.left_pad) for layer in layers)
    bands = F.pad(taps, (0, 1)).index_select(1, _tap_indices(shapes, x.shape[1]))
    return bands.view(len(x), -1, x.shape[1]) @ x


@cache
@torch.inference_mode(False)  # or autograd could not save the cached result
def _tap_indices(shapes: tuple[tuple[int, int], ...], length: int) -> Tensor:
    """For each entry of the filters' banded matrices, its tap, or else one after the last tap."""
    lags = torch.arange(length) - torch.arange(length)[:, None]
    first, outside, indices = 0, sum(taps for taps, _ in shapes), []
    for taps, left_pad in shapes:
        tap = lags + left_pad
        indices.append(torch.where((tap >= 0) & (tap < taps), first + tap, outside))
        first += taps
    return torch.cat(indices).flatten()
