"""The stem: temporal convolutions, ELU, norm, spatial convolution, norm, ELU, max-pooling."""

from collections.abc import Callable, Sequence
from typing import Any, List  # noqa: UP035

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.kernels import stem_cpu
from pa_tcnet.kernels.layouts import GPU_MOST_TAPS, POOL
from pa_tcnet.kernels.stem_cpu import GROUP
from physioprior.kernels import gpu
from physioprior.kernels.operators import fusable_anywhere, operator, with_first_derivatives

Spans = List[int]  # noqa: UP006 - the only spelling that an operator may have in torch 2.6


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
        not fusable_anywhere(x, spatial, *temporal)
        or (x.requires_grad and torch.is_grad_enabled())  # the kernel has no input gradient
        or any(len(w) % GROUP for w in temporal)
        or (not x.is_cpu and any(w.shape[-1] > GPU_MOST_TAPS for w in temporal))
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
    peaks, filter_sums, map_sums, _, _ = _mix_and_pool(
        x.float(), filters.float(), mixing.float(), direction.detach().float(), spans
    )

    count = batch * channels * samples
    gain, offset = _affine(temporal_norm, lambda: _moments(filter_sums, count), count)
    gain = gain.repeat_interleave(depth)
    offset = offset.repeat_interleave(depth) * mixing.sum(dim=1)

    def map_moments() -> tuple[Tensor, Tensor]:
        mean, variance = _moments(map_sums, batch * samples)
        return gain * mean + offset, gain**2 * variance

    map_gain, map_offset = _affine(spatial_norm, map_moments, batch * samples)
    factor, shift = map_gain * gain, map_gain * offset + map_offset
    return F.elu(torch.addcmul(shift.float()[:, None], peaks, factor.float()[:, None])).to(x.dtype)


def same_padding(taps: int) -> tuple[int, int]:
    """Zeros before and after, as torch's ``padding="same"`` places them."""
    return (taps - 1) // 2, taps // 2


def _on_common_taps(temporal: Sequence[Tensor]) -> tuple[Tensor, list[int]]:
    """Return all filters as (filters, longest), centres aligned, and each group's span of taps."""
    longest = max(w.shape[-1] for w in temporal)
    rows, spans = [], []
    for weight in temporal:
        taps = weight.shape[-1]
        first = same_padding(longest)[0] - same_padding(taps)[0]
        rows.append(F.pad(weight.flatten(1), (first, longest - first - taps)))
        spans += [first, first + taps] * (len(weight) // GROUP)
    return torch.cat(rows), spans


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
            rate: Any = 1 / norm.num_batches_tracked if norm.momentum is None else norm.momentum
            norm.running_mean.lerp_(mean.to(norm.running_mean.dtype), rate)
            unbiased = variance * count / (count - 1)
            norm.running_var.lerp_(unbiased.to(norm.running_var.dtype), rate)
    else:
        mean, variance = norm.running_mean.double(), norm.running_var.double()
    gain = norm.weight * torch.rsqrt(variance + norm.eps)
    return gain, norm.bias - gain * mean


def _empty_mixed(x: Tensor, maps: int) -> Tensor:
    if gpu.runs_numba(x):
        return stem_cpu.empty_mixed(x, maps)
    return x.new_empty(x.shape[0], maps, x.shape[2])


class _Twin:
    """The operator, in plain PyTorch."""

    @staticmethod
    def forward(
        x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, _spans: list[int]
    ) -> tuple[Tensor, ...]:
        padded = F.pad(x[:, None], same_padding(filters.shape[1]))
        active = F.elu(F.conv2d(padded, filters[:, None, None]))
        mixed = F.conv2d(active, mixing[:, None, :, None], groups=len(filters))
        sums = [
            torch.stack(
                [v.sum(dim=(0, 2, 3), dtype=torch.float64) for v in (values, values * values)]
            )
            for values in (active, mixed)
        ]
        mixed = mixed[:, :, 0].contiguous()
        pools = mixed.unfold(2, POOL, POOL)
        where = (pools * direction[:, None, None]).argmax(dim=3, keepdim=True)
        return pools.gather(3, where)[..., 0], *sums, mixed, where[..., 0].to(torch.uint8)

    @staticmethod
    def backward(x: Tensor, filters: Tensor, mixing: Tensor, *rest: Any) -> tuple[Tensor, ...]:
        direction, spans, _, _, *d_outputs = rest

        def outputs(filters: Tensor, mixing: Tensor) -> tuple[Tensor, ...]:
            return _Twin.forward(x, filters, mixing, direction, spans)[:3]

        return gpu.gradients(outputs, (filters, mixing), d_outputs)


def _trial(way: Any, device: torch.device) -> list[Tensor]:
    shapes = (2, 3, 43), (30, 36), (90, 3), (90,), (2, 90, 5), (2, 30), (2, 90)
    x, filters, mixing, direction, d_peaks, *d_sums = gpu.random_inputs(device, *shapes)
    inputs = x, filters / 6, mixing, direction.sign(), [0, 36] * 6
    *outputs, mixed, where = way.forward(*inputs)
    return [*outputs, *way.backward(*inputs, mixed, where, d_peaks, *(d / 20 for d in d_sums))]


WAYS = gpu.Backends(
    stem_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of the stem", "pa_tcnet.kernels.stem_triton", _Twin, _trial
    ),
)


def _fake(x: Tensor, filters: Tensor, mixing: Tensor, *_: Any) -> tuple[Tensor, ...]:
    peaks = x.new_empty(x.shape[0], mixing.shape[0], x.shape[2] // POOL)
    sums = (x.new_empty(2, weights.shape[0], dtype=torch.float64) for weights in (filters, mixing))
    where = torch.empty_like(peaks, dtype=torch.uint8)
    return peaks, *sums, _empty_mixed(x, mixing.shape[0]), where


@operator("pa_tcnet::stem", _fake)
def _mix_and_pool(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, spans: Spans
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The peaks (batch, maps, samples // 8); the sums of values and of squares after the ELU,
    (2, filters), and after the mixing, (2, maps); the mixed signals; and where their peaks are.

    ``filters`` is 0 outside its ``spans``, and its gradient there means nothing.
    """
    return WAYS.run("forward", x, filters, mixing, direction, spans)


@operator("pa_tcnet::stem_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[1:3]))
def _mix_and_pool_backward(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, spans: Spans,
    mixed: Tensor, where: Tensor, d_peaks: Tensor, d_filter_sums: Tensor, d_map_sums: Tensor,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    incoming = d_peaks, d_filter_sums.float(), d_map_sums.float()
    return WAYS.run("backward", x, filters, mixing, direction, spans, mixed, where, *incoming)


with_first_derivatives(
    "pa_tcnet::stem", lambda *args: (None, *_mix_and_pool_backward(*args), None, None), kept=2
)
