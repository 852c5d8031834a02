"""The stem: temporal convolutions, ELU, norm, spatial convolution, norm, ELU, max-pooling."""

from collections.abc import Sequence
from typing import Any, List  # noqa: UP035

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.kernels import stem_cpu
from pa_tcnet.kernels.layouts import GPU_MAX_TAPS, POOL
from pa_tcnet.kernels.stem_cpu import DEPTH
from pa_tcnet.kernels.winograd_cpu import GROUP
from physioprior.kernels import gpu
from physioprior.kernels.batch_norm import gain_and_offset, moments_from_sums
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
    """``stem_reference``, fused so that no (batch, filters, channels, samples) tensor is stored."""
    if not can_fuse_stem(x, temporal, spatial):
        return stem_reference(x, temporal, temporal_norm, spatial, spatial_norm)
    peaks, (factor, shift) = stem_peaks(x, temporal, temporal_norm, spatial, spatial_norm)
    return F.elu(torch.addcmul(shift[:, None], peaks, factor[:, None])).to(x.dtype)


def can_fuse_stem(x: Tensor, temporal: Sequence[Tensor], spatial: Tensor) -> bool:
    return (
        can_fuse(x, spatial, *temporal)
        and not (x.requires_grad and torch.is_grad_enabled())  # the kernel has no input gradient
        and not any(len(w) % GROUP for w in temporal)
        and (x.is_cpu or all(w.shape[-1] <= GPU_MAX_TAPS for w in temporal))
        and (len(spatial) == DEPTH * sum(len(w) for w in temporal) or not gpu.runs_numba(x))
        and x.shape[1] == spatial.shape[2]
        and x.shape[2] >= POOL
    )


def stem_peaks(
    x: Tensor,
    temporal: Sequence[Tensor],
    temporal_norm: nn.BatchNorm2d,
    spatial: Tensor,
    spatial_norm: nn.BatchNorm2d,
) -> tuple[Tensor, Tensor]:
    """The stem before its last ELU: unnormalised peaks, and the norms' factor and shift (2, maps).

    Both batch norms are affine per map, so they commute with the spatial sum. ELU is monotonic, so
    it commutes with pooling. The kernel therefore mixes and pools unnormalised values, and returns
    the sums that give the batch statistics.
    """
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
    gain, offset = gain_and_offset(
        temporal_norm, lambda: moments_from_sums(filter_sums, count), count
    )
    gain = gain.repeat_interleave(depth)
    offset = offset.repeat_interleave(depth) * mixing.sum(dim=1)

    def map_moments() -> tuple[Tensor, Tensor]:
        mean, variance = moments_from_sums(map_sums, batch * samples)
        return gain * mean + offset, gain**2 * variance

    map_gain, map_offset = gain_and_offset(spatial_norm, map_moments, batch * samples)
    return peaks, torch.stack([map_gain * gain, map_gain * offset + map_offset]).float()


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
        direction, spans, _, peak_indices, *d_outputs = rest

        def outputs(filters: Tensor, mixing: Tensor) -> tuple[Tensor, ...]:
            _, *sums, mixed, _ = _ReferenceBackend.forward(x, filters, mixing, direction, spans)
            peaks = mixed.unfold(2, POOL, POOL).gather(3, peak_indices.long()[..., None])
            return peaks[..., 0], *sums

        return gpu.gradients(outputs, (filters, mixing), d_outputs)


def _power_sums(maps: Tensor) -> Tensor:
    """(batch, maps, channels, samples) → the sums of the values and of their squares, (2, maps)."""
    return torch.stack([x.sum(dim=(0, 2, 3), dtype=torch.float64) for x in (maps, maps * maps)])


def _test_sizes(x: Tensor, filters: Tensor, mixing: Tensor, *_: Any) -> gpu.Sizes:
    return gpu.compiled_like(x.shape[1], 3), x.shape[2], *filters.shape, len(mixing)


def _self_test(backend: Any, device: torch.device, *sizes: int) -> list[Tensor]:
    channels, samples, n_filters, taps, maps = sizes
    x, filters, mixing, direction, d_peaks, *d_sums = gpu.random_inputs(
        device, (2, channels, samples), (n_filters, taps), (maps, channels), (maps,),
        (2, maps, samples // POOL), (2, n_filters), (2, maps),
    )  # fmt: skip
    inputs = x, filters / taps**0.5, mixing, direction.sign(), [0, taps] * (n_filters // GROUP)
    *outputs, mixed, peak_indices = backend.forward(*inputs)
    # Rounding can swap two near-equal maxima, so the indices are judged by their values, and the
    # backward pass gets the same ones on both sides.
    indexed = mixed.unfold(2, POOL, POOL).gather(3, peak_indices.long()[..., None])
    shared = (100 * d_peaks).long().remainder(POOL).to(torch.uint8)
    gradients = backend.backward(*inputs, mixed, shared, d_peaks, *(d / samples for d in d_sums))
    return [*outputs, indexed, *gradients]


BACKENDS = gpu.Backends(
    stem_cpu,
    gpu.VerifiedGpuKernel(
        "The Triton kernel of the stem",
        "pa_tcnet.kernels.stem_triton",
        _ReferenceBackend,
        _self_test,
    ),
    _test_sizes,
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
