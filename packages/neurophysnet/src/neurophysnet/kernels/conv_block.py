"""Training a block of convolution, batch norm and max-pooling on a CPU."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from neurophysnet.kernels import conv_block_cpu
from physioprior.kernels.batch_norm import gain_and_offset, moments_from_sums
from physioprior.kernels.simd.memory import padded
from physioprior.kernels.simd.vector import LANES


def convolve_and_pool(x: Tensor, weight: Tensor, norm: nn.BatchNorm1d, pool: int) -> Tensor:
    """Map (series, time, channels) to (series, ⌈time / pool⌉, filters).

    ``weight`` is (filters, channels, taps), with an odd number of taps. The norm is affine, so it
    can follow the pooling, which takes the minimum where its gain is negative.
    """
    direction = torch.where(norm.weight < 0, -1.0, 1.0).to(x.dtype)
    flat_weight = weight.mT.contiguous().flatten(1)
    peaks, sums = _ConvolveAndPool.apply(x.contiguous(), flat_weight, direction, pool)
    count = len(x) * x.shape[1]
    gain, offset = gain_and_offset(norm, lambda: moments_from_sums(sums, count), count)
    # torch broadcasts slowly over a few filters, so the two are repeated along the whole series.
    gains, offsets = torch.stack([gain, offset]).float().repeat(1, peaks.shape[1])
    return torch.addcmul(offsets, peaks.flatten(1), gains).view_as(peaks)


class _ConvolveAndPool(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, direction: Tensor, pool: int
    ) -> tuple[Tensor, Tensor]:
        n_groups, n_times, n_filters = math.ceil(len(x) / LANES), x.shape[1], len(weight)
        filtered = x.new_empty(n_groups, n_times, n_filters, LANES)
        peaks = x.new_empty(len(x), math.ceil(n_times / pool), n_filters)
        sums = x.new_empty(n_groups, 2, n_filters, dtype=torch.float64)
        conv_block_cpu.forward(
            filtered, x.flatten(1), weight, direction, pool, peaks.flatten(1), sums
        )
        ctx.save_for_backward(filtered, x, weight, direction)
        ctx.pool = pool
        return peaks, sums.sum(dim=0)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_peaks: Tensor, d_sums: Tensor) -> tuple[Tensor | None, ...]:
        filtered, x, weight, direction = ctx.saved_tensors
        (n_filters, width), needs_x = weight.shape, ctx.needs_input_grad[0]
        d_weight = x.new_zeros(len(filtered), n_filters, padded(width))
        d_x = torch.empty_like(x if needs_x else x[:0])
        conv_block_cpu.backward(
            filtered, x.flatten(1), weight, direction, ctx.pool,
            d_peaks.contiguous().flatten(1), d_sums.float().contiguous(), d_weight, d_x.flatten(1),
        )  # fmt: skip
        return d_x if needs_x else None, d_weight[..., :width].sum(dim=0), None, None
