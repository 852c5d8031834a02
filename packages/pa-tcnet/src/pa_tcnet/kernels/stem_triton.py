"""The stem on a GPU: a program for each trial, stretch of samples and block of filters.

A channel is filtered by one matrix product. The backward pass does that again, so the tensor of
filters × channels × samples never exists. Sums over programs are left to torch, so no result
depends on their order.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from pa_tcnet.kernels.layouts import POOL
from physioprior.kernels import gpu

_FILTERS, _SAMPLES = 32, 32  # of a program


@triton.jit
def _shifted(channel: tl.tensor, at: tl.tensor, samples: int) -> tl.tensor:
    return tl.load(channel + at, (at >= 0) & (at < samples), other=0.0)


@triton.jit
def _activated(
    channel: tl.tensor,
    filters: tl.tensor,
    f: tl.tensor,
    is_f: tl.tensor,
    t: tl.tensor,
    taps: int,
    samples: int,
) -> tl.tensor:
    """(filters, samples): the ELU of the filtered channel, and 0 past its end."""
    z = tl.zeros((f.shape[0], t.shape[0]), tl.float32)
    for first in range(0, taps, 16):
        k = first + tl.arange(0, 16)
        is_tap = is_f[:, None] & (k < taps)[None, :]
        weights = tl.load(filters + f[:, None] * taps + k[None, :], is_tap, other=0.0)
        signal = _shifted(channel, k[:, None] + t[None, :] - (taps - 1) // 2, samples)
        z = tl.dot(weights, tl.where((k < taps)[:, None], signal, 0.0), z, input_precision="ieee")
    near_zero = z * (1.0 + z * (1 / 2 + z * (1 / 6 + z / 24)))  # where exp(z) − 1 has few digits
    below = tl.where(z > -0.05, near_zero, tl.exp(tl.minimum(z, 0.0)) - 1.0)
    return tl.where((t < samples)[None, :], tl.where(z <= 0.0, below, z), 0.0)


@triton.jit
def _forward(
    x: tl.tensor, filters: tl.tensor, mixing: tl.tensor, direction: tl.tensor,
    peaks: tl.tensor, filter_sums: tl.tensor, map_sums: tl.tensor,
    mixed: tl.tensor, where: tl.tensor,
    channels: int, samples: int, stretches: int, count: int, taps: int, depth: int,
    FILTERS: tl.constexpr, DEPTH: tl.constexpr, SAMPLES: tl.constexpr, POOL: tl.constexpr,
) -> None:  # fmt: skip
    program = tl.program_id(0).to(tl.int64)
    trial, start, maps = program // stretches, tl.program_id(0) % stretches * SAMPLES, count * depth
    f, t = tl.program_id(1) * FILTERS + tl.arange(0, FILTERS), start + tl.arange(0, SAMPLES)
    is_f, d = f < count, tl.arange(0, DEPTH)
    m, is_m = f[None, :] * depth + d[:, None], is_f[None, :] & (d < depth)[:, None]

    tile = tl.zeros((DEPTH, FILTERS, SAMPLES), tl.float32)
    sums, squares = (
        tl.zeros((FILTERS, SAMPLES), tl.float32),
        tl.zeros((FILTERS, SAMPLES), tl.float32),
    )
    for c in range(channels):
        active = _activated(
            x + (trial * channels + c) * samples, filters, f, is_f, t, taps, samples
        )
        sums += active
        squares += active * active
        tile += tl.load(mixing + m * channels + c, is_m, other=0.0)[:, :, None] * active[None, :, :]
    tl.store(filter_sums + 2 * program * count + f, tl.sum(sums, 1), is_f)
    tl.store(filter_sums + (2 * program + 1) * count + f, tl.sum(squares, 1), is_f)
    tl.store(map_sums + 2 * program * maps + m, tl.sum(tile, 2), is_m)
    tl.store(map_sums + (2 * program + 1) * maps + m, tl.sum(tile * tile, 2), is_m)
    row, is_row = (trial * maps + m)[:, :, None], is_m[:, :, None]
    tl.store(mixed + row * samples + t[None, None, :], tile, is_row & (t < samples)[None, None, :])

    pools = tl.reshape(tile, (DEPTH, FILTERS, SAMPLES // POOL, POOL))
    signs = tl.load(direction + m, is_m, other=0.0)[:, :, None, None]
    place = tl.argmax(tl.where(pools == pools, pools * signs, float("inf")), 3)  # a NaN must show
    is_peak = tl.arange(0, POOL)[None, None, None, :] == place[:, :, :, None]
    window = (start // POOL + tl.arange(0, SAMPLES // POOL))[None, None, :]
    at, is_window = row * (samples // POOL) + window, is_row & (window < samples // POOL)
    tl.store(peaks + at, tl.sum(tl.where(is_peak, pools, 0.0), 3), is_window)
    tl.store(where + at, place.to(tl.uint8), is_window)


@triton.jit
def _backward(
    x: tl.tensor, filters: tl.tensor, mixing: tl.tensor, mixed: tl.tensor, where: tl.tensor,
    d_peaks: tl.tensor, d_filter_sums: tl.tensor, d_map_sums: tl.tensor,
    d_filters: tl.tensor, d_mixing: tl.tensor,
    channels: int, samples: int, stretches: int, count: int, taps: int, depth: int,
    FILTERS: tl.constexpr, DEPTH: tl.constexpr, SAMPLES: tl.constexpr, POOL: tl.constexpr,
    TAPS: tl.constexpr,
) -> None:  # fmt: skip
    program = tl.program_id(0).to(tl.int64)
    trial, start, maps = program // stretches, tl.program_id(0) % stretches * SAMPLES, count * depth
    f, t = tl.program_id(1) * FILTERS + tl.arange(0, FILTERS), start + tl.arange(0, SAMPLES)
    is_f, d, k = f < count, tl.arange(0, DEPTH), tl.arange(0, TAPS)
    m, is_m = f[None, :] * depth + d[:, None], is_f[None, :] & (d < depth)[:, None]

    row, is_row, time = (trial * maps + m)[:, :, None], is_m[:, :, None], t[None, None, :]
    d_tile = tl.load(mixed + row * samples + time, is_row & (time < samples), other=0.0)
    d_tile *= 2.0 * tl.load(d_map_sums + maps + m, is_m, other=0.0)[:, :, None]
    d_tile += tl.load(d_map_sums + m, is_m, other=0.0)[:, :, None]
    at, is_window = (
        row * (samples // POOL) + time // POOL,
        is_row & (time // POOL < samples // POOL),
    )
    is_peak = tl.load(where + at, is_window, other=0).to(tl.int32) == time % POOL
    d_tile += tl.where(is_peak, tl.load(d_peaks + at, is_window, other=0.0), 0.0)

    d_sums = tl.load(d_filter_sums + f, is_f, other=0.0)[:, None]
    d_squares = tl.load(d_filter_sums + count + f, is_f, other=0.0)[:, None]
    d_weights = tl.zeros((FILTERS, TAPS), tl.float32)
    for c in range(channels):
        channel = x + (trial * channels + c) * samples
        active = _activated(channel, filters, f, is_f, t, taps, samples)
        offsets = (program * maps + m) * channels + c
        tl.store(d_mixing + offsets, tl.sum(d_tile * active[None, :, :], 2), is_m)
        gains = tl.load(mixing + m * channels + c, is_m, other=0.0)[:, :, None]
        d_active = tl.sum(d_tile * gains, 0) + d_sums + 2.0 * d_squares * active
        d_z = tl.where((t < samples)[None, :], d_active * (tl.minimum(active, 0.0) + 1.0), 0.0)
        signal = _shifted(channel, t[:, None] + k[None, :] - (taps - 1) // 2, samples)
        d_weights = tl.dot(d_z, signal, d_weights, input_precision="ieee")
    offsets = (program * count + f[:, None]) * taps + k[None, :]
    tl.store(d_filters + offsets, d_weights, is_f[:, None] & (k < taps)[None, :])


def _tiling(
    x: Tensor, filters: Tensor, mixing: Tensor
) -> tuple[tuple[int, int], tuple[int, ...], dict[str, int]]:
    stretches, depth = triton.cdiv(x.shape[2], _SAMPLES), len(mixing) // len(filters)
    constants = {"FILTERS": _FILTERS, "DEPTH": triton.next_power_of_2(depth), "SAMPLES": _SAMPLES}
    return (
        (len(x) * stretches, triton.cdiv(len(filters), _FILTERS)),
        (*x.shape[1:], stretches, *filters.shape, depth),
        constants | {"POOL": POOL, "num_warps": 8, "num_stages": 1},
    )


def forward(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, _spans: list[int]
) -> tuple[Tensor, ...]:
    grid, sizes, constants = _tiling(x, filters, mixing)
    mixed = x.new_empty(len(x), len(mixing), x.shape[2])
    peaks = x.new_empty(len(x), len(mixing), x.shape[2] // POOL)
    where = torch.empty_like(peaks, dtype=torch.uint8)
    sums = [x.new_empty(grid[0], 2, len(weights)) for weights in (filters, mixing)]
    outputs = peaks, *sums, mixed, where
    gpu.launch(_forward, grid, x, filters, mixing, direction, *outputs, *sizes, **constants)
    return (
        peaks,
        *(partial_sums.sum(dim=0, dtype=torch.float64) for partial_sums in sums),
        mixed,
        where,
    )


def backward(
    x: Tensor, filters: Tensor, mixing: Tensor, _direction: Tensor, _spans: list[int], *rest: Tensor
) -> tuple[Tensor, ...]:
    """``rest`` is ``mixed``, ``where``, and the gradients of the peaks and of the two sums."""
    grid, sizes, constants = _tiling(x, filters, mixing)
    constants["TAPS"] = max(triton.next_power_of_2(filters.shape[1]), 16)
    parts = [x.new_empty(grid[0], *weights.shape) for weights in (filters, mixing)]
    gpu.launch(_backward, grid, x, filters, mixing, *rest, *parts, *sizes, **constants)
    return tuple(part.sum(dim=0) for part in parts)
