"""The stem on a CPU: convolve, apply ELU, mix the channels and pool, with one trial per thread.

Filters are processed in groups of five of the same length, which fills the registers. All are
padded to a common length, and ``spans`` (groups, 2) holds each group's start and stop tap. Sums are
returned per trial, so the result does not depend on the number of threads.
"""

import numpy as np
import torch
from torch import Tensor

from pa_tcnet.kernels.layouts import POOL
from pa_tcnet.kernels.simd.activations import elu
from pa_tcnet.kernels.simd.memory import copy, load_repeated, load_staggered, padded
from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.memory import accumulate, load, scratch, store
from physioprior.kernels.simd.vector import (
    LANES,
    PARTS,
    REGISTER,
    Array,
    horizontal_sum,
    inlined,
    minimum,
    splat,
)
from physioprior.kernels.threading import ThreadShare, thread_range

GROUP = 5  # filters per group; ``_convolve`` and ``_correlate`` are unrolled for this number


@inline_routine
def _pad_trial(trial: Array, taps: int) -> tuple[Array, Array]:
    """Return the zero-padded channels, and a (1, padded samples) mask of the real samples."""
    channels, samples = trial.shape
    signal = scratch(channels, padded(samples) + padded(taps + PARTS))
    for c in range(channels):
        copy(trial[c], signal[c, (taps - 1) // 2 :])
    mask = scratch(1, padded(samples))
    mask[0, :samples] = 1
    return signal, mask


@inlined
def _convolve(
    signal: Array, c: int, t: int, filters: Array, f: int, first: int, last: int, out: Array
) -> None:
    """Write one vector of channel c, filtered by filters f to f + 4, to ``out`` (5, LANES)."""
    z0 = z1 = z2 = z3 = z4 = splat(0.0)
    for k in range(np.uint64(first), np.uint64(last)):
        x = load(signal, (c, t + np.int64(k)))
        z0 = z0 + x * filters[np.uint64(f), k]
        z1 = z1 + x * filters[np.uint64(f + 1), k]
        z2 = z2 + x * filters[np.uint64(f + 2), k]
        z3 = z3 + x * filters[np.uint64(f + 3), k]
        z4 = z4 + x * filters[np.uint64(f + 4), k]
    for row, z in enumerate((z0, z1, z2, z3, z4)):
        store(out, (row, 0), z)


@inlined
def _correlate(signal: Array, c: int, grad: Array, first: int, last: int, out: Array) -> None:
    """Add Σₜ grad[i, t]·signal[c, t + k] to ``out`` (5, taps × REGISTER), lanes not yet summed."""
    for k in range(first, last, PARTS):
        w0 = w1 = w2 = w3 = w4 = splat(0.0)
        for t in range(0, grad.shape[1], REGISTER):
            x = load_staggered(signal, (c, t + k))
            w0 = w0 + x * load_repeated(grad, (0, t))
            w1 = w1 + x * load_repeated(grad, (1, t))
            w2 = w2 + x * load_repeated(grad, (2, t))
            w3 = w3 + x * load_repeated(grad, (3, t))
            w4 = w4 + x * load_repeated(grad, (4, t))
        for row, w in enumerate((w0, w1, w2, w3, w4)):
            accumulate(out, (row, k * REGISTER), w)


@inlined
def _pool(row: Array, direction: float, peaks: Array, peak_indices: Array) -> None:
    """Keep the value in each window whose product with ``direction`` is largest, and its index."""
    for window in range(len(peaks)):
        start = np.uint64(window * POOL)
        peak, peak_index = row[start], np.uint8(0)
        for k in range(1, POOL):
            value = row[start + np.uint64(k)]
            higher = value * direction > peak * direction
            peak = value if higher else peak
            peak_index = np.uint8(k) if higher else peak_index
        peaks[window], peak_indices[window] = peak, peak_index


@inline_routine
def _forward_trial(
    trial: Array,
    filters: Array,
    spans: Array,
    mixing: Array,
    direction: Array,
    mixed: Array,
    peaks: Array,
    peak_indices: Array,
    filter_sums: Array,
    map_sums: Array,
) -> None:
    depth = mixing.shape[0] // filters.shape[0]
    signal, mask = _pad_trial(trial, filters.shape[1])
    filtered, tile = scratch(GROUP, LANES), scratch(GROUP * depth, LANES)
    sums = scratch(GROUP, 2 * LANES)
    for group in range(len(spans)):
        f, first_map = group * GROUP, group * GROUP * depth
        for t in range(0, mask.shape[1], LANES):
            for c in range(len(signal)):
                _convolve(signal, c, t, filters, f, spans[group, 0], spans[group, 1], filtered)
                for i in range(GROUP):
                    activation = elu(load(filtered, (i, 0)) * load(mask, (0, t)))
                    accumulate(sums, (i, 0), activation)
                    accumulate(sums, (i, LANES), activation * activation)
                    for m in range(i * depth, (i + 1) * depth):
                        accumulate(tile, (m, 0), activation * mixing[np.uint64(first_map + m), c])
            for m in range(len(tile)):
                value = load(tile, (m, 0))
                store(mixed, (first_map + m, t), value)
                store(tile, (m, 0), splat(0.0))
                map_sums[0, first_map + m] += horizontal_sum(value)
                map_sums[1, first_map + m] += horizontal_sum(value * value)
            for i in range(GROUP):
                for power in range(2):
                    filter_sums[power, f + i] += horizontal_sum(load(sums, (i, power * LANES)))
                    store(sums, (i, power * LANES), splat(0.0))
        for m in range(first_map, first_map + len(tile)):
            _pool(mixed[m], direction[m], peaks[m], peak_indices[m])


@kernel
def _forward(
    share: ThreadShare,
    x: Array,  # (batch, channels, samples)
    filters: Array,  # (filters, taps)
    spans: Array,  # (filters / 5, 2)
    mixing: Array,  # (maps, channels)
    direction: Array,  # (maps,): pool the maximum (1) or the minimum (−1)
    mixed: Array,  # out (batch, maps, padded samples)
    peaks: Array,  # out (batch, maps, samples // 8)
    peak_indices: Array,  # out, like peaks
    filter_sums: Array,  # added to: (batch, 2, filters), sums of the ELU's values and squares
    map_sums: Array,  # added to: (batch, 2, maps), the same of mixed
) -> None:
    for b in thread_range(share, len(x)):
        _forward_trial(
            x[b], filters, spans, mixing, direction,
            mixed[b], peaks[b], peak_indices[b], filter_sums[b], map_sums[b],
        )  # fmt: skip


@inline_routine
def _backward_trial(
    trial: Array,
    filters: Array,
    spans: Array,
    mixing: Array,
    mixed: Array,
    peak_indices: Array,
    d_peaks: Array,
    d_filter_sums: Array,
    d_map_sums: Array,
    d_filters: Array,
    d_mixing: Array,
) -> None:
    depth = mixing.shape[0] // filters.shape[0]
    signal, mask = _pad_trial(trial, filters.shape[1])
    length = mask.shape[1]
    filtered, d_filtered = scratch(GROUP, LANES), scratch(GROUP, length)
    d_mixed, mixing_lanes = scratch(GROUP * depth, length), scratch(GROUP * depth, LANES)
    for group in range(len(spans)):
        f, first_map = group * GROUP, group * GROUP * depth
        first, last = spans[group, 0], spans[group, 1]
        for m in range(len(d_mixed)):
            j = first_map + m
            for t in range(0, length, LANES):
                from_sums = load(mixed, (j, t)) * (2 * d_map_sums[1, j]) + d_map_sums[0, j]
                store(d_mixed, (m, t), from_sums)
            for window in range(peak_indices.shape[1]):
                d_mixed[m, window * POOL + peak_indices[j, window]] += d_peaks[j, window]

        filter_lanes = scratch(GROUP, (last + PARTS) * REGISTER)
        for c in range(len(signal)):
            for t in range(0, length, LANES):
                _convolve(signal, c, t, filters, f, first, last, filtered)
                for i in range(GROUP):
                    activation = elu(load(filtered, (i, 0)) * load(mask, (0, t)))
                    d_activation = (
                        activation * (2 * d_filter_sums[1, f + i]) + d_filter_sums[0, f + i]
                    )
                    for m in range(i * depth, (i + 1) * depth):
                        d_map = load(d_mixed, (m, t))
                        d_activation = d_activation + d_map * mixing[np.uint64(first_map + m), c]
                        accumulate(mixing_lanes, (m, 0), d_map * activation)
                    is_sample = load(mask, (0, t))
                    store(d_filtered, (i, t), d_activation * (minimum(activation, 0.0) + is_sample))
            for m in range(len(d_mixed)):
                d_mixing[first_map + m, c] = horizontal_sum(load(mixing_lanes, (m, 0)))
                store(mixing_lanes, (m, 0), splat(0.0))
            _correlate(signal, c, d_filtered, first, last, filter_lanes)

        for i in range(GROUP):
            for k in range(first, last):
                d_filters[f + i, k] = (
                    horizontal_sum(load_repeated(filter_lanes, (i, k * REGISTER))) / PARTS
                )


@kernel
def _backward(
    share: ThreadShare,
    x: Array,
    filters: Array,
    spans: Array,
    mixing: Array,
    mixed: Array,
    peak_indices: Array,
    d_peaks: Array,  # (batch, maps, samples // 8)
    d_filter_sums: Array,  # (2, filters)
    d_map_sums: Array,  # (2, maps)
    d_filters: Array,  # out (batch, filters, taps), written inside the spans only
    d_mixing: Array,  # out (batch, maps, channels)
) -> None:
    for b in thread_range(share, len(x)):
        _backward_trial(
            x[b], filters, spans, mixing, mixed[b], peak_indices[b],
            d_peaks[b], d_filter_sums, d_map_sums, d_filters[b], d_mixing[b],
        )  # fmt: skip


def empty_mixed(x: Tensor, maps: int) -> Tensor:
    return x.new_empty(x.shape[0], maps, (x.shape[2] + LANES - 1) // LANES * LANES)


def forward(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, spans: list[int]
) -> tuple[Tensor, ...]:
    mixed = empty_mixed(x, len(mixing))
    peaks = x.new_empty(len(x), len(mixing), x.shape[2] // POOL)
    peak_indices = torch.empty_like(peaks, dtype=torch.uint8)
    sums = [
        x.new_zeros(len(x), 2, len(weights), dtype=torch.float64) for weights in (filters, mixing)
    ]
    _forward(x, filters, _span_pairs(spans), mixing, direction, mixed, peaks, peak_indices, *sums)
    return peaks, *(trial_sums.sum(dim=0) for trial_sums in sums), mixed, peak_indices


def backward(
    x: Tensor, filters: Tensor, mixing: Tensor, _direction: Tensor, spans: list[int], *rest: Tensor
) -> tuple[Tensor, ...]:
    """``rest`` is ``mixed``, ``peak_indices``, and the gradients of the peaks and the two sums."""
    gradients = x.new_zeros(len(x), *filters.shape), x.new_empty(len(x), *mixing.shape)
    _backward(x, filters, _span_pairs(spans), mixing, *rest, *gradients)
    return tuple(part.sum(dim=0) for part in gradients)


def _span_pairs(spans: list[int]) -> Tensor:
    return torch.from_numpy(np.array(spans, np.int64).reshape(-1, 2))
