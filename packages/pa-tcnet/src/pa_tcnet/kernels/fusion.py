"""Training the encoder's fusion block on a CPU, from the stem's peaks to its max-pooling."""

from typing import Any

import torch
from torch import Tensor

from pa_tcnet.kernels import fusion_cpu
from pa_tcnet.kernels.layouts import POOL
from physioprior.kernels.batch_norm import gain_and_offset, moments_from_sums
from physioprior.kernels.simd.memory import padded


def fuse_and_pool(peaks: Tensor, affine: Tensor, layers: Any) -> Tensor:
    """Apply ELU to the result of ``stem_peaks``, and then the five ``layers``.

    They are dropout, a depthwise and a pointwise convolution, batch norm, and max-pooling. The norm
    is affine, so it can follow the pooling, which takes the minimum where its gain is negative.
    """
    dropout, depthwise, pointwise, norm, _ = layers
    direction = torch.where(norm.weight < 0, -1.0, 1.0).to(peaks.dtype)
    weights = depthwise.weight.squeeze(1), pointwise.weight
    pooled, sums = _Fusion.apply(peaks, affine, dropout.mask(peaks.shape), *weights, direction)
    count = len(peaks) * peaks.shape[2]
    gain, offset = gain_and_offset(norm, lambda: moments_from_sums(sums, count), count)
    return torch.addcmul(offset.float()[:, None], pooled, gain.float()[:, None])


class _Fusion(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, *arguments: Tensor) -> tuple[Tensor, Tensor]:
        batch, n_maps, length = x.shape
        mixed = x.new_empty(batch, n_maps, padded(length))
        peaks = x.new_empty(batch, n_maps, length // POOL)
        peak_indices = torch.empty_like(peaks, dtype=torch.uint8)
        sums = x.new_empty(batch, 2, n_maps, dtype=torch.float64)
        fusion_cpu.forward(x, *arguments, mixed, peaks, peak_indices, sums)
        ctx.save_for_backward(x, *arguments[:-1], mixed, peak_indices)
        return peaks, sums.sum(dim=0)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_peaks: Tensor, d_sums: Tensor) -> tuple[Tensor | None, ...]:
        x, affine, _, depthwise, pointwise, *_ = ctx.saved_tensors
        n_threads, n_maps = min(torch.get_num_threads(), len(x)), len(pointwise)
        d_x, d_affine = torch.empty_like(x), x.new_empty(len(x), *affine.shape)
        d_depthwise = x.new_empty(len(x), *depthwise.shape)
        d_pointwise = x.new_zeros(n_threads, n_maps, padded(n_maps))
        fusion_cpu.backward(
            *ctx.saved_tensors, d_peaks.contiguous(), d_sums.float().contiguous(),
            d_x, d_affine, d_depthwise, d_pointwise,
        )  # fmt: skip
        d_weights = d_depthwise.sum(dim=0), d_pointwise[..., :n_maps].sum(dim=0)
        return d_x, d_affine.sum(dim=0), None, *d_weights, None
