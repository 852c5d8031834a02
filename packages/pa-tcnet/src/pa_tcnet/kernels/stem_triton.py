"""The stem on a GPU: one Triton program for each trial, segment of samples and block of filters.

One matrix product filters a channel. The backward pass repeats it, so the tensor of filters ×
channels × samples is never stored. Torch does the sums over programs, so no result depends on the
order in which they run.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from pa_tcnet.kernels.layouts import POOL
from physioprior.kernels import gpu

_BLOCK_FILTERS, _BLOCK_SAMPLES = 32, 32  # per program


@triton.jit
def _load_padded(channel: tl.tensor, offsets: tl.tensor, samples: int) -> tl.tensor:
    return tl.load(channel + offsets, (offsets >= 0) & (offsets < samples), other=0.0)


@triton.jit
def _filter_elu(
    channel: tl.tensor,
    filters: tl.tensor,
    f: tl.tensor,
    f_mask: tl.tensor,
    t: tl.tensor,
    taps: int,
    samples: int,
) -> tl.tensor:
    """(filters, samples): the ELU of the filtered channel, and 0 past its end."""
    z = tl.zeros((f.shape[0], t.shape[0]), tl.float32)
    for first in range(0, taps, 16):
        k = first + tl.arange(0, 16)
        tap_mask = f_mask[:, None] & (k < taps)[None, :]
        weights = tl.load(filters + f[:, None] * taps + k[None, :], tap_mask, other=0.0)
        signal = _load_padded(channel, k[:, None] + t[None, :] - (taps - 1) // 2, samples)
        z = tl.dot(weights, tl.where((k < taps)[:, None], signal, 0.0), z, input_precision="ieee")
    # A Taylor series, since exp(z) − 1 loses precision near 0
    near_zero = z * (1.0 + z * (1 / 2 + z * (1 / 6 + z / 24)))
    negative_branch = tl.where(z > -0.05, near_zero, tl.exp(tl.minimum(z, 0.0)) - 1.0)
    return tl.where((t < samples)[None, :], tl.where(z <= 0.0, negative_branch, z), 0.0)


@triton.jit
def _forward(
    x: tl.tensor, filters: tl.tensor, mixing: tl.tensor, direction: tl.tensor,
    peaks: tl.tensor, filter_sums: tl.tensor, map_sums: tl.tensor,
    mixed: tl.tensor, peak_indices: tl.tensor,
    channels: int, samples: int, segments: int, n_filters: int, taps: int, depth: int,
    FILTERS: tl.constexpr, DEPTH: tl.constexpr, SAMPLES: tl.constexpr, POOL: tl.constexpr,
) -> None:  # fmt: skip
    program = tl.program_id(0).to(tl.int64)
    trial = program // segments
    start = tl.program_id(0) % segments * SAMPLES
    maps = n_filters * depth
    f, t = tl.program_id(1) * FILTERS + tl.arange(0, FILTERS), start + tl.arange(0, SAMPLES)
    f_mask, d = f < n_filters, tl.arange(0, DEPTH)
    m, m_mask = f[None, :] * depth + d[:, None], f_mask[None, :] & (d < depth)[:, None]

    tile = tl.zeros((DEPTH, FILTERS, SAMPLES), tl.float32)
    sums = tl.zeros((FILTERS, SAMPLES), tl.float32)
    squares = tl.zeros((FILTERS, SAMPLES), tl.float32)
    for c in range(channels):
        channel = x + (trial * channels + c) * samples
        activation = _filter_elu(channel, filters, f, f_mask, t, taps, samples)
        sums += activation
        squares += activation * activation
        gains = tl.load(mixing + m * channels + c, m_mask, other=0.0)[:, :, None]
        tile += gains * activation[None, :, :]
    tl.store(filter_sums + 2 * program * n_filters + f, tl.sum(sums, 1), f_mask)
    tl.store(filter_sums + (2 * program + 1) * n_filters + f, tl.sum(squares, 1), f_mask)
    tl.store(map_sums + 2 * program * maps + m, tl.sum(tile, 2), m_mask)
    tl.store(map_sums + (2 * program + 1) * maps + m, tl.sum(tile * tile, 2), m_mask)
    row, row_mask = (trial * maps + m)[:, :, None], m_mask[:, :, None]
    tl.store(
        mixed + row * samples + t[None, None, :], tile, row_mask & (t < samples)[None, None, :]
    )

    pools = tl.reshape(tile, (DEPTH, FILTERS, SAMPLES // POOL, POOL))
    signs = tl.load(direction + m, m_mask, other=0.0)[:, :, None, None]
    # A NaN counts as the peak, so that it reaches the output.
    peak_index = tl.argmax(tl.where(pools == pools, pools * signs, float("inf")), 3)
    is_peak = tl.arange(0, POOL)[None, None, None, :] == peak_index[:, :, :, None]
    window = (start // POOL + tl.arange(0, SAMPLES // POOL))[None, None, :]
    offsets = row * (samples // POOL) + window
    window_mask = row_mask & (window < samples // POOL)
    tl.store(peaks + offsets, tl.sum(tl.where(is_peak, pools, 0.0), 3), window_mask)
    tl.store(peak_indices + offsets, peak_index.to(tl.uint8), window_mask)


@triton.jit
def _backward(
    x: tl.tensor, filters: tl.tensor, mixing: tl.tensor, mixed: tl.tensor, peak_indices: tl.tensor,
    d_peaks: tl.tensor, d_filter_sums: tl.tensor, d_map_sums: tl.tensor,
    d_filters: tl.tensor, d_mixing: tl.tensor,
    channels: int, samples: int, segments: int, n_filters: int, taps: int, depth: int,
    FILTERS: tl.constexpr, DEPTH: tl.constexpr, SAMPLES: tl.constexpr, POOL: tl.constexpr,
    TAPS: tl.constexpr,
) -> None:  # fmt: skip
    program = tl.program_id(0).to(tl.int64)
    trial = program // segments
    start = tl.program_id(0) % segments * SAMPLES
    maps = n_filters * depth
    f, t = tl.program_id(1) * FILTERS + tl.arange(0, FILTERS), start + tl.arange(0, SAMPLES)
    f_mask, d, k = f < n_filters, tl.arange(0, DEPTH), tl.arange(0, TAPS)
    m, m_mask = f[None, :] * depth + d[:, None], f_mask[None, :] & (d < depth)[:, None]

    row, row_mask, time = (trial * maps + m)[:, :, None], m_mask[:, :, None], t[None, None, :]
    d_tile = tl.load(mixed + row * samples + time, row_mask & (time < samples), other=0.0)
    d_tile *= 2.0 * tl.load(d_map_sums + maps + m, m_mask, other=0.0)[:, :, None]
    d_tile += tl.load(d_map_sums + m, m_mask, other=0.0)[:, :, None]
    windows = row * (samples // POOL) + time // POOL
    window_mask = row_mask & (time // POOL < samples // POOL)
    is_peak = tl.load(peak_indices + windows, window_mask, other=0).to(tl.int32) == time % POOL
    d_tile += tl.where(is_peak, tl.load(d_peaks + windows, window_mask, other=0.0), 0.0)

    d_sums = tl.load(d_filter_sums + f, f_mask, other=0.0)[:, None]
    d_squares = tl.load(d_filter_sums + n_filters + f, f_mask, other=0.0)[:, None]
    d_weights = tl.zeros((FILTERS, TAPS), tl.float32)
    for c in range(channels):
        channel = x + (trial * channels + c) * samples
        activation = _filter_elu(channel, filters, f, f_mask, t, taps, samples)
        offsets = (program * maps + m) * channels + c
        tl.store(d_mixing + offsets, tl.sum(d_tile * activation[None, :, :], 2), m_mask)
        gains = tl.load(mixing + m * channels + c, m_mask, other=0.0)[:, :, None]
        d_activation = tl.sum(d_tile * gains, 0) + d_sums + 2.0 * d_squares * activation
        d_z = tl.where(
            (t < samples)[None, :], d_activation * (tl.minimum(activation, 0.0) + 1.0), 0.0
        )
        signal = _load_padded(channel, t[:, None] + k[None, :] - (taps - 1) // 2, samples)
        d_weights = tl.dot(d_z, signal, d_weights, input_precision="ieee")
    offsets = (program * n_filters + f[:, None]) * taps + k[None, :]
    tl.store(d_filters + offsets, d_weights, f_mask[:, None] & (k < taps)[None, :])


def _tiling(
    x: Tensor, filters: Tensor, mixing: Tensor
) -> tuple[tuple[int, int], tuple[int, ...], dict[str, int]]:
    """The launch grid, the kernels' size arguments, and their compile-time constants."""
    segments = triton.cdiv(x.shape[2], _BLOCK_SAMPLES)
    depth = len(mixing) // len(filters)
    grid = len(x) * segments, triton.cdiv(len(filters), _BLOCK_FILTERS)
    sizes = *x.shape[1:], segments, *filters.shape, depth
    constants = {
        "FILTERS": _BLOCK_FILTERS,
        "DEPTH": triton.next_power_of_2(depth),
        "SAMPLES": _BLOCK_SAMPLES,
        "POOL": POOL,
        "num_warps": 8,
        "num_stages": 1,
    }
    return grid, sizes, constants


def forward(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, _spans: list[int]
) -> tuple[Tensor, ...]:
    grid, sizes, constants = _tiling(x, filters, mixing)
    mixed = x.new_empty(len(x), len(mixing), x.shape[2])
    peaks = x.new_empty(len(x), len(mixing), x.shape[2] // POOL)
    peak_indices = torch.empty_like(peaks, dtype=torch.uint8)
    sums = [x.new_empty(grid[0], 2, len(weights)) for weights in (filters, mixing)]
    outputs = peaks, *sums, mixed, peak_indices
    gpu.launch(_forward, grid, x, filters, mixing, direction, *outputs, *sizes, **constants)
    totals = (partial_sums.sum(dim=0, dtype=torch.float64) for partial_sums in sums)
    return peaks, *totals, mixed, peak_indices


def backward(
    x: Tensor, filters: Tensor, mixing: Tensor, _direction: Tensor, _spans: list[int], *rest: Tensor
) -> tuple[Tensor, ...]:
    """``rest`` is ``mixed``, ``peak_indices``, and the gradients of the peaks and the two sums."""
    grid, sizes, constants = _tiling(x, filters, mixing)
    constants["TAPS"] = max(triton.next_power_of_2(filters.shape[1]), 16)
    gradients = [x.new_empty(grid[0], *weights.shape) for weights in (filters, mixing)]
    gpu.launch(_backward, grid, x, filters, mixing, *rest, *gradients, *sizes, **constants)
    return tuple(part.sum(dim=0) for part in gradients)
