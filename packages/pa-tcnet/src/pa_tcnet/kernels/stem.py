"""The stem: temporal convolutions, ELU, norm, spatial convolution, norm, ELU, max-pooling."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.kernels import stem_cpu
from pa_tcnet.kernels.stem_cpu import GROUP, POOL
from physioprior.kernels.launch import fusable
from physioprior.kernels.simd import LANES


def stem_reference(
    x: Tensor,
    temporal: Sequence[Tensor],
    temporal_norm: nn.BatchNorm2d,
    spatial: Tensor,
    spatial_norm: nn.BatchNorm2d,
) -> Tensor:
    """Map (batch, channels, samples) to (batch, maps, samples // 8).

    ``temporal`` holds one (filters, 1, 1, taps) weight per branch. ``spatial`` is
    (maps, 1, channels, 1), with the same number of maps for every temporal filter.
    """
    x = x.unsqueeze(1)
    branches = [F.conv2d(F.pad(x, same_padding(w.shape[-1])), w) for w in temporal]
    x = temporal_norm(F.elu(torch.cat(branches, dim=1)))  # (batch, filters, channels, samples)
    x = spatial_norm(F.conv2d(x, spatial, groups=x.shape[1]))  # (batch, maps, 1, samples)
    return F.max_pool2d(F.elu(x), (1, POOL)).squeeze(2)


def stem(
    x: Tensor,
    temporal: Sequence[Tensor],
    temporal_norm: nn.BatchNorm2d,
    spatial: Tensor,
    spatial_norm: nn.BatchNorm2d,
) -> Tensor:
    """:func:`stem_reference` without its (batch, filters, channels, samples) tensor.

    Both norms are affine per map, so they commute with the spatial sum, and ELU is monotonic, so
    it commutes with pooling. The kernel therefore mixes and pools unnormalised values and
    returns the sums from which the norms' statistics follow; the rest happens on its small output.
    """
    if (
        not fusable(x, spatial, *temporal)
        or (x.requires_grad and torch.is_grad_enabled())  # the kernel has no input gradient
        or any(len(w) % GROUP for w in temporal)
        or x.shape[1] != spatial.shape[2]
        or x.shape[2] < POOL
    ):
        return stem_reference(x, temporal, temporal_norm, spatial, spatial_norm)

    batch, channels, samples = x.shape
    filters, spans = _on_common_taps(temporal)
    mixing = spatial.flatten(1)  # (maps, channels)
    depth = len(mixing) // len(filters)
    # Where the norms' combined gain is negative, the largest output comes from the smallest input.
    direction = temporal_norm.weight.sign().repeat_interleave(depth) * spatial_norm.weight.sign()
    peaks, filter_sums, map_sums = _MixAndPool.apply(x, filters, spans, mixing, direction.detach())

    count = batch * channels * samples
    gain, offset = _affine(temporal_norm, lambda: _moments(filter_sums, count), count)
    gain = gain.repeat_interleave(depth)
    offset = offset.repeat_interleave(depth) * mixing.sum(dim=1)

    def map_moments() -> tuple[Tensor, Tensor]:
        mean, variance = _moments(map_sums, batch * samples)
        return gain * mean + offset, gain**2 * variance

    map_gain, map_offset = _affine(spatial_norm, map_moments, batch * samples)
    factor, shift = map_gain * gain, map_gain * offset + map_offset
    return F.elu(torch.addcmul(shift.float()[:, None], peaks, factor.float()[:, None]))


def same_padding(taps: int) -> tuple[int, int]:
    """Zeros before and after, as torch's ``padding="same"`` places them."""
    return (taps - 1) // 2, taps // 2


def _on_common_taps(temporal: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """Return all filters as (filters, longest), centres aligned, and each group's span of taps."""
    longest = max(w.shape[-1] for w in temporal)
    rows, spans = [], []
    for weight in temporal:
        taps = weight.shape[-1]
        first = same_padding(longest)[0] - same_padding(taps)[0]
        rows.append(F.pad(weight.flatten(1), (first, longest - first - taps)))
        spans += [(first, first + taps)] * (len(weight) // GROUP)
    return torch.cat(rows), torch.tensor(spans)


def _moments(sums: Tensor, count: int) -> tuple[Tensor, Tensor]:
    mean, mean_square = sums / count
    return mean, (mean_square - mean**2).clamp_min(0)


def _affine(
    norm: nn.BatchNorm2d, moments: Callable[[], tuple[Tensor, Tensor]], count: int
) -> tuple[Tensor, Tensor]:
    """Return the gain and offset that ``norm`` applies to a batch, and update it as it would."""
    assert norm.running_mean is not None
    assert norm.running_var is not None
    assert norm.num_batches_tracked is not None
    if norm.training:
        mean, variance = moments()
        with torch.no_grad():
            norm.num_batches_tracked += 1
            rate = 1 / int(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
            norm.running_mean.lerp_(mean.float(), rate)
            norm.running_var.lerp_((variance * count / (count - 1)).float(), rate)
    else:
        mean, variance = norm.running_mean.double(), norm.running_var.double()
    gain = norm.weight * torch.rsqrt(variance + norm.eps)
    return gain, norm.bias - gain * mean


class _MixAndPool(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, filters: Tensor, spans: Tensor, mixing: Tensor, direction: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        x, mixing = x.contiguous(), mixing.contiguous()
        batch, maps, samples = len(x), len(mixing), x.shape[2]
        mixed = x.new_empty(batch, maps, samples + -samples % LANES)
        peaks = x.new_empty(batch, maps, samples // POOL)
        where = torch.empty_like(peaks, dtype=torch.uint8)
        filter_sums = x.new_zeros(batch, 2, len(filters), dtype=torch.float64)
        map_sums = x.new_zeros(batch, 2, maps, dtype=torch.float64)
        stem_cpu.forward(
            x, filters, spans, mixing, direction, mixed, peaks, where, filter_sums, map_sums
        )
        ctx.save_for_backward(x, filters, spans, mixing, mixed, where)
        return peaks, filter_sums.sum(dim=0), map_sums.sum(dim=0)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *d_outputs: Tensor) -> tuple[Tensor | None, ...]:
        x, filters, _, mixing, _, _ = ctx.saved_tensors
        d_filters = x.new_zeros(len(x), *filters.shape)
        d_mixing = x.new_empty(len(x), *mixing.shape)
        incoming = [grad.float().contiguous() for grad in d_outputs]
        stem_cpu.backward(*ctx.saved_tensors, *incoming, d_filters, d_mixing)
        return None, d_filters.sum(dim=0), None, d_mixing.sum(dim=0), None
