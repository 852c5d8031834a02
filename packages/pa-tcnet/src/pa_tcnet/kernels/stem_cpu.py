"""The stem on a CPU: convolve, apply ELU, mix the channels and pool, with one trial per thread.

Signals are stored by phase, as in ``winograd_cpu``. Sums are returned per trial, so the result
does not depend on the number of threads.
"""

import numpy as np
import torch
from torch import Tensor

from pa_tcnet.kernels import winograd_cpu as winograd
from pa_tcnet.kernels.layouts import POOL
from pa_tcnet.kernels.simd.memory import load_repeated
from pa_tcnet.kernels.winograd_cpu import GROUP, PHASES, POINTS
from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.exponentials import elu
from physioprior.kernels.simd.memory import load, row, scratch, store
from physioprior.kernels.simd.vector import (
    LANES,
    PARTS,
    REGISTER,
    Array,
    horizontal_sum,
    inlined,
    minimum,
    routine,
    splat,
)
from physioprior.kernels.threading import ThreadShare, thread_range

DEPTH = 3  # maps of each filter; the kernels are unrolled for this number


@inlined
def _place(t: int, n_phases: int, length: int) -> np.uint64:
    """Where sample t is, in a row of ``length`` that is stored by phase."""
    sample, phases = np.uint64(t), np.uint64(n_phases)
    return sample % phases * (np.uint64(length) // phases) + sample // phases


@inline_routine
def _sample_mask(n_samples: int, length: int) -> Array:
    mask = scratch(1, length)
    for t in range(n_samples):
        mask[0, _place(t, PHASES, length)] = 1
    return mask


@inlined
def max_pool(maps: Array, n_phases: int, direction: Array, peaks: Array, indices: Array) -> None:
    """Keep the value in each window whose product with ``direction`` is largest, and its index."""
    for m in range(len(maps)):
        for window in range(peaks.shape[1]):
            start = np.uint64(window * (POOL // n_phases))
            peak, peak_index = maps[m, start], np.uint8(0)
            for k in range(1, POOL):
                value = maps[m, start + _place(k, n_phases, maps.shape[1])]
                higher = value * direction[m] > peak * direction[m]
                peak = value if higher else peak
                peak_index = np.uint8(k) if higher else peak_index
            peaks[m, window], indices[m, window] = peak, peak_index


@inlined
def _activate(at_points: Array, mask: Array, t: int, out: Array, c: int) -> None:
    """Finish a convolution and apply ELU, into ``out`` (5, PHASES, channels, LANES)."""
    for i in range(GROUP):
        for phase, z in enumerate(winograd.to_phases(at_points, i)):
            is_sample = load(mask, (0, phase * (mask.shape[1] // PHASES) + t))
            store(out, (i, phase, c, 0), elu(z * is_sample))


@inlined
def _mix_channels(
    activations: Array, f: int, mixing: Array, at: int, mixed: Array, sums: Array
) -> None:
    """Sum one vector of filter f's channels (channels, LANES) into its maps.

    ``sums`` (2, LANES) gathers the activations and their squares.
    """
    m, total, squares = np.uint64(f * DEPTH), row(sums, 0), row(sums, 1)
    y0 = y1 = y2 = splat(0.0)
    for c in range(np.uint64(len(activations))):
        activation = row(activations, c)
        total, squares = total + activation, squares + activation * activation
        y0 = y0 + activation * mixing[m, c]
        y1 = y1 + activation * mixing[m + np.uint64(1), c]
        y2 = y2 + activation * mixing[m + np.uint64(2), c]
    store(sums, (0, 0), total)
    store(sums, (1, 0), squares)
    for j, y in enumerate((y0, y1, y2), f * DEPTH):
        store(mixed, (j, at), y)


@routine
def power_sums(maps: Array, sums: Array) -> None:
    """Write the sums of each row, and of its squares, to ``sums`` (2, maps)."""
    for m in range(len(maps)):
        total = squares = splat(0.0)
        for t in range(0, maps.shape[1], LANES):
            value = load(maps, (m, t))
            total, squares = total + value, squares + value * value
        sums[0, m], sums[1, m] = horizontal_sum(total), horizontal_sum(squares)


@kernel
def _forward(
    share: ThreadShare,
    x: Array,  # (batch, channels, samples)
    filters: Array,  # transformed
    left_pad: int,
    spans: Array,  # (filters / 5, 2)
    mixing: Array,  # (maps, channels)
    direction: Array,  # (maps,): pool the maximum (1) or the minimum (−1)
    mixed: Array,  # out (batch, maps, padded samples)
    peaks: Array,  # out (batch, maps, samples // 8)
    peak_indices: Array,  # out, like peaks
    filter_sums: Array,  # added to: (batch, 2, filters), sums of the ELU's values and squares
    map_sums: Array,  # out (batch, 2, maps), the same of mixed
) -> None:
    n_channels, quarter = x.shape[1], mixed.shape[2] // PHASES
    mask, at_points = _sample_mask(x.shape[2], mixed.shape[2]), scratch(GROUP, POINTS * LANES)
    filtered = scratch(GROUP * PHASES * n_channels, LANES).reshape(GROUP, PHASES, n_channels, LANES)
    sums = scratch(2, LANES)
    for b in thread_range(share, len(x)):
        signal = winograd.transform_trial(x[b], left_pad, quarter, filters.shape[2])
        maps = mixed[b]
        for group in range(len(spans)):
            first, span = group * GROUP, spans[group]
            for t in range(0, quarter, LANES):
                for c in range(n_channels):
                    winograd.convolve(signal, c, t, filters, first, span, at_points)
                    _activate(at_points, mask, t, filtered, c)
                for i in range(GROUP):
                    for phase in range(PHASES):
                        at = phase * quarter + t
                        _mix_channels(filtered[i, phase], first + i, mixing, at, maps, sums)
                    for power in range(2):
                        filter_sums[b, power, first + i] += horizontal_sum(row(sums, power))
                        store(sums, (power, 0), splat(0.0))
        power_sums(maps, map_sums[b])
        max_pool(mixed[b], PHASES, direction, peaks[b], peak_indices[b])


@kernel
def _backward(
    share: ThreadShare,
    x: Array,
    filters: Array,
    left_pad: int,
    spans: Array,
    mixing: Array,
    mixed: Array,
    peak_indices: Array,
    d_peaks: Array,  # (batch, maps, samples // 8)
    d_filter_sums: Array,  # (2, filters)
    d_map_sums: Array,  # (2, maps)
    d_filters: Array,  # out (batch, …) like filters, written inside the spans only
    d_mixing: Array,  # out (batch, maps, channels)
) -> None:
    length, quarter = mixed.shape[2], mixed.shape[2] // PHASES
    mask, at_points = _sample_mask(x.shape[2], length), scratch(GROUP, POINTS * LANES)
    d_mixed, mixing_lanes = scratch(GROUP * DEPTH, length), scratch(GROUP * DEPTH, LANES)
    d_phases = scratch(PHASES, LANES)
    filtered = scratch(GROUP * PHASES, LANES).reshape(GROUP, PHASES, 1, LANES)
    d_points = scratch(POINTS * GROUP, quarter).reshape(POINTS, GROUP, quarter)
    for b in thread_range(share, len(x)):
        signal = winograd.transform_trial(x[b], left_pad, quarter, filters.shape[2])
        for group in range(len(spans)):
            f, first_map, span = group * GROUP, group * GROUP * DEPTH, spans[group]
            for m in range(len(d_mixed)):
                j = first_map + m
                for t in range(0, length, LANES):
                    from_sums = load(mixed, (b, j, t)) * (2 * d_map_sums[1, j]) + d_map_sums[0, j]
                    store(d_mixed, (m, t), from_sums)
                for window in range(d_peaks.shape[2]):
                    at = _place(window * POOL + peak_indices[b, j, window], PHASES, length)
                    d_mixed[m, at] += d_peaks[b, j, window]

            lanes = scratch(POINTS * GROUP, (span[1] + PARTS) * REGISTER)
            filter_lanes = lanes.reshape(POINTS, GROUP, lanes.shape[1])
            for c in range(x.shape[1]):
                for t in range(0, quarter, LANES):
                    winograd.convolve(signal, c, t, filters, f, span, at_points)
                    _activate(at_points, mask, t, filtered, 0)
                    for i in range(GROUP):
                        m, j = i * DEPTH, first_map + i * DEPTH
                        w0, w1, w2 = mixing[j, c], mixing[j + 1, c], mixing[j + 2, c]
                        slope, offset = (
                            np.float32(2) * d_filter_sums[1, f + i],
                            d_filter_sums[0, f + i],
                        )
                        s0, s1 = row(mixing_lanes, m), row(mixing_lanes, m + 1)
                        s2 = row(mixing_lanes, m + 2)
                        for phase in range(PHASES):
                            at, y = phase * quarter + t, load(filtered, (i, phase, 0, 0))
                            d0 = load(d_mixed, (m, at))
                            s0, d_y = s0 + d0 * y, y * slope + offset + d0 * w0
                            d1 = load(d_mixed, (m + 1, at))
                            s1, d_y = s1 + d1 * y, d_y + d1 * w1
                            d2 = load(d_mixed, (m + 2, at))
                            s2, d_y = s2 + d2 * y, d_y + d2 * w2
                            store(
                                d_phases, (phase, 0), d_y * (minimum(y, 0.0) + load(mask, (0, at)))
                            )
                        for k, total in enumerate((s0, s1, s2)):
                            store(mixing_lanes, (m + k, 0), total)
                        winograd.to_points(d_phases, d_points, i, t)
                for m in range(len(d_mixed)):
                    d_mixing[b, first_map + m, c] = horizontal_sum(load(mixing_lanes, (m, 0)))
                    store(mixing_lanes, (m, 0), splat(0.0))
                winograd.correlate(signal, c, d_points, span, filter_lanes)

            for point in range(POINTS):
                for i in range(GROUP):
                    for k in range(span[0], span[1]):
                        repeated = load_repeated(filter_lanes, (point, i, k * REGISTER))
                        d_filters[b, point, f + i, k] = horizontal_sum(repeated) / PARTS


def empty_mixed(x: Tensor, maps: int) -> Tensor:
    block = PHASES * LANES
    return x.new_empty(x.shape[0], maps, (x.shape[2] + block - 1) // block * block)


def forward(
    x: Tensor, filters: Tensor, mixing: Tensor, direction: Tensor, spans: list[int]
) -> tuple[Tensor, ...]:
    mixed = empty_mixed(x, len(mixing))
    peaks = x.new_empty(len(x), len(mixing), x.shape[2] // POOL)
    peak_indices = torch.empty_like(peaks, dtype=torch.uint8)
    sums = [
        x.new_zeros(len(x), 2, len(weights), dtype=torch.float64) for weights in (filters, mixing)
    ]
    _forward(x, *_transformed(filters, spans), mixing, direction, mixed, peaks, peak_indices, *sums)
    return peaks, *(trial_sums.sum(dim=0) for trial_sums in sums), mixed, peak_indices


def backward(
    x: Tensor, filters: Tensor, mixing: Tensor, _direction: Tensor, spans: list[int], *rest: Tensor
) -> tuple[Tensor, ...]:
    """``rest`` is ``mixed``, ``peak_indices``, and the gradients of the peaks and the two sums."""
    transformed = _transformed(filters, spans)
    d_filters, d_mixing = (
        x.new_zeros(len(x), *transformed[0].shape),
        x.new_empty(len(x), *mixing.shape),
    )
    _backward(x, *transformed, mixing, *rest, d_filters, d_mixing)
    return winograd.gradient_of_taps(d_filters, filters.shape[1]), d_mixing.sum(dim=0)


def _transformed(filters: Tensor, spans: list[int]) -> tuple[Tensor, int, Tensor]:
    """The kernels' ``filters``, ``left_pad`` and ``spans``."""
    pairs = (np.array(spans, np.int64).reshape(-1, 2) + np.array([0, PHASES - 1])) // PHASES
    return winograd.transform_filters(filters), (filters.shape[1] - 1) // 2, torch.from_numpy(pairs)
