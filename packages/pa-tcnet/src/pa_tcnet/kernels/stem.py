"""The stem: temporal convolutions, ELU, norm, spatial convolution, norm, ELU, max-pooling."""

from collections.abc import Callable, Sequence
from typing import Any, List  # noqa: UP035

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.kernels import stem_cpu
from pa_tcnet.kernels.layouts import GPU_MAX_TAPS, POOL
from pa_tcnet.kernels.stem_cpu import GROUP
from physioprior.kernels import gpu
from physioprior.kernels.operators import can_fuse, operator, register_backward

Spans = List[int]  # noqa: UP006 - torch 2.6 accepts only this spelling in an operator's signature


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
    """``stem_reference``, fused so that no (batch, filters, channels, samples) tensor is stored.

    Both batch norms are affine per map, so they commute with the spatial sum. ELU is monotonic, so
    it commutes with pooling. The kernel therefore mixes and pools unnormalised values, and returns
    the sums that give the batch statistics. The norms are then applied to its small output.
    """
    if (
        not can_fuse(x, spatial, *temporal)
        or (x.requires_grad and torch.is_grad_enabled())  # the kernel has no input gradient
        or any(len(w) % GROUP for w in temporal)
        or (not x.is_cpu and any(w.shape[-1] > GPU_MAX_TAPS for w in temporal))
        or x.shape[1] != spatial.shape[2]
        or x.shape[2] < POOL
    ):
        return stem_reference(x, temporal, temporal_norm, spatial, spatial_norm)

    batch, channels, samples = x.shape
    filters, spans = _align_filters(temporal)
    mixing = spatial.flatten(1)  # (maps, channels)
    depth = len(mixing) // len(filters)
    # Where the norms' combined gain is negative, the largest output comes from the smallest input.
    direction = temporal_norm.weight.sign().repeat_interleave(depth) * spatial_norm.weight.sign()
    peaks, filter_sums, map_sums, _, _ = _mix_and_pool(
        x.float(), filters.float(), mixing.float(), direction.detach().float(), spans
    )

    count = batch * channels * samples
    gain, offset = _batch_norm_affine(temporal_norm, lambda: _moments(filter_sums, count), count)
    gain = gain.repeat_interleave(depth)
    offset = offset.repeat_interleave(depth) * mixing.sum(dim=1)

    def map_moments() -> tuple[Tensor, Tensor]:
        mean, variance = _moments(map_sums, batch * samples)
        return gain * mean + offset, gain**2 * variance

    map_gain, map_offset = _batch_norm_affine(spatial_norm, map_moments, batch * samples)
    factor, shift = map_gain * gain, map_gain * offset + map_offset
    return F.elu(torch.addcmul(shift.float()[:, None], peaks, factor.float()[:, None])).to(x.dtype)


def same_padding(taps: int) -> tuple[int, int]:
    """The number of zeros before and after a signal, as in torch's ``padding="same"``."""
    return (taps - 1) // 2, taps // 2


def _align_filters(temporal: Sequence[Tensor]) -> tuple[Tensor, list[int]]:
    """Pad all filters to (filters, longest), centres aligned. Also list each group's tap range."""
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


def _batch_norm_affine(
    norm: nn.BatchNorm2d, moments: Callable[[], tuple[Tensor, Tensor]], count: int
) -> tuple[Tensor, Tensor]:
    """Return the gain and offset of ``norm`` for a batch, and update its running statistics."""
    assert norm.running_mean is not None
    assert norm.running_var is not None
    assert norm.num_batches_tracked is not None
    if norm.training:
        mean, variance = moments()
        with torch.no_grad():
            norm.num_batches_tracked += 1
            momentum: Any = 1 / norm.num_batches_tracked if norm.momentum is None else norm.momentum
            norm.running_mean.lerp_(mean.to(norm.running_mean.dtype), momentum)
            unbiased = variance * count / (count - 1)
            norm.running_var.lerp_(unbiased.to(norm.running_var.dtype), momentum)
    else:
        mean, variance = norm.running_mean.double(), norm.running_var.double()
    gain = norm.weight * torch.rsqrt(variance + norm.eps)
    return gain, norm.bias - gain * mean


def _empty_mixed(x: Tensor, maps: int) -> Tensor:
    """The CPU kernel pads the mixed signals to whole vectors."""
    if gpu.runs_numba(x):
        return stem_cpu.empty_mixed(x, maps)
    return x.new_empty(x.shape[0], maps, x.shape[2])


class _ReferenceBackend:
    """The fused operator in plain PyTorch, against which the GPU kernel is checked."""

    @staticmethod
    def forward(
        x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, _spans: list[int]
    ) -> tuple[Tensor, ...]:
        padded = F.pad(x[:, None], same_padding(filters.shape[1]))
        activations = F.elu(F.conv2d(padded, filters[:, None, None]))
        mixed = F.conv2d(activations, mixing[:, None, :, None], groups=len(filters))
        sums = [_power_sums(activations), _power_sums(mixed)]
        mixed = mixed[:, :, 0].contiguous()
        pools = mixed.unfold(2, POOL, POOL)
        peak_indices = (pools * direction[:, None, None]).argmax(dim=3, keepdim=True)
        return (
            pools.gather(3, peak_indices)[..., 0],
            *sums,
            mixed,
            peak_indices[..., 0].to(torch.uint8),
        )

    @staticmethod
    def backward(x: Tensor, filters: Tensor, mixing: Tensor, *rest: Any) -> tuple[Tensor, ...]:
        direction, spans, _, _, *d_outputs = rest

        def outputs(filters: Tensor, mixing: Tensor) -> tuple[Tensor, ...]:
            return _ReferenceBackend.forward(x, filters, mixing, direction, spans)[:3]

        return gpu.gradients(outputs, (filters, mixing), d_outputs)


def _power_sums(maps: Tensor) -> Tensor:
    """(batch, maps, channels, samples) → the sums of the values and of their squares, (2, maps)."""
    return torch.stack([x.sum(dim=(0, 2, 3), dtype=torch.float64) for x in (maps, maps * maps)])


def _self_test(backend: Any, device: torch.device) -> list[Tensor]:
    shapes = (2, 3, 43), (30, 36), (90, 3), (90,), (2, 90, 5), (2, 30), (2, 90)
    x, filters, mixing, direction, d_peaks, *d_sums = gpu.random_inputs(device, *shapes)
    inputs = x, filters / 6, mixing, direction.sign(), [0, 36] * 6
    *outputs, mixed, peak_indices = backend.forward(*inputs)
    return [
        *outputs,
        *backend.backward(*inputs, mixed, peak_indices, d_peaks, *(d / 20 for d in d_sums)),
    ]


BACKENDS = gpu.Backends(
    stem_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of the stem",
        "pa_tcnet.kernels.stem_triton",
        _ReferenceBackend,
        _self_test,
    ),
)


def _fake(x: Tensor, filters: Tensor, mixing: Tensor, *_: Any) -> tuple[Tensor, ...]:
    peaks = x.new_empty(x.shape[0], mixing.shape[0], x.shape[2] // POOL)
    sums = (x.new_empty(2, weights.shape[0], dtype=torch.float64) for weights in (filters, mixing))
    peak_indices = torch.empty_like(peaks, dtype=torch.uint8)
    return peaks, *sums, _empty_mixed(x, mixing.shape[0]), peak_indices


@operator("pa_tcnet::stem", _fake)
def _mix_and_pool(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, spans: Spans
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Filter, apply ELU, mix the channels and pool.

    The outputs are: the peaks (batch, maps, samples // 8); the sums of values and of squares after
    the ELU, (2, filters), and after the mixing, (2, maps); the mixed signals; and each peak's index
    in its window. ``filters`` is 0 outside its ``spans``, and its gradient there is undefined.
    """
    return BACKENDS.run("forward", x, filters, mixing, direction, spans)


@operator("pa_tcnet::stem_backward", lambda *args: tuple(x.new_empty(x.shape) for x in args[1:3]))
def _mix_and_pool_backward(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, spans: Spans,
    mixed: Tensor, peak_indices: Tensor, d_peaks: Tensor, d_filter_sums: Tensor, d_map_sums: Tensor,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    d_outputs = d_peaks, d_filter_sums.float(), d_map_sums.float()
    return BACKENDS.run(
        "backward", x, filters, mixing, direction, spans, mixed, peak_indices, *d_outputs
    )


register_backward(
    "pa_tcnet::stem", lambda *args: (None, *_mix_and_pool_backward(*args), None, None), n_saved=2
)
