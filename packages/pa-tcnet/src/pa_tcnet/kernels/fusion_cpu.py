"""The encoder's fusion block on a CPU, one trial at a time, so that its maps stay in the cache.

The steps are: an affine map, ELU, dropout, a depthwise and a pointwise convolution, and
max-pooling. The maps are (batch, maps, length), and time runs along the SIMD lanes.
"""

from pa_tcnet.kernels.layouts import POOL
from pa_tcnet.kernels.stem_cpu import max_pool, power_sums
from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.exponentials import elu
from physioprior.kernels.simd.memory import load, padded, scratch, store
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.transposing import copy_rectangle, transpose
from physioprior.kernels.simd.vector import LANES, Array, horizontal_sum, minimum, routine, splat
from physioprior.kernels.threading import ThreadShare, thread_range


@routine
def _activate(x: Array, affine: Array, mask: Array, left_pad: int, out: Array) -> None:
    for m in range(len(x)):
        for t in range(0, x.shape[1], LANES):
            activation = elu(load(x, (m, t)) * affine[0, m] + affine[1, m])
            store(out, (m, left_pad + t), activation * load(mask, (m, t)))


@routine
def _depthwise(x: Array, taps: Array, length: int, out: Array) -> None:
    """``x`` is padded with zeros. So is ``out``, after ``length`` samples."""
    for m in range(len(x)):
        for t in range(0, out.shape[1], LANES):
            total = splat(0.0)
            for k in range(taps.shape[1]):
                total = total + load(x, (m, t + k)) * taps[m, k]
            store(out, (m, t), total)
        for t in range(length, out.shape[1]):
            out[m, t] = 0


@kernel
def forward(
    share: ThreadShare,
    x: Array,
    affine: Array,  # (2, maps): the factor and the shift
    mask: Array,  # of the dropout
    depthwise: Array,  # (maps, taps)
    pointwise: Array,  # (maps, maps)
    direction: Array,  # (maps,): pool the maximum (1) or the minimum (−1)
    mixed: Array,  # out (batch, maps, padded length)
    peaks: Array,  # out (batch, maps, length // 8)
    peak_indices: Array,  # out, like peaks
    sums: Array,  # out (batch, 2, maps): of mixed, and of its squares
) -> None:
    shape, width, n_taps = x.shape[1:], mixed.shape[2], depthwise.shape[1]
    inputs, masks = scratch(shape[0], width), scratch(shape[0], width)
    activations, filtered = scratch(shape[0], width + n_taps), scratch(shape[0], width)
    for b in thread_range(share, len(x)):
        copy_rectangle(x[b], (0, 0), shape, inputs, (0, 0))
        copy_rectangle(mask[b], (0, 0), shape, masks, (0, 0))
        _activate(inputs, affine, masks, (n_taps - 1) // 2, activations)
        _depthwise(activations, depthwise, shape[1], filtered)
        product(pointwise, filtered, mixed[b], False)
        power_sums(mixed[b], sums[b])
        max_pool(mixed[b], 1, direction, peaks[b], peak_indices[b])


@kernel
def backward(
    share: ThreadShare,
    x: Array,
    affine: Array,
    mask: Array,
    depthwise: Array,
    pointwise: Array,
    mixed: Array,
    peak_indices: Array,
    d_peaks: Array,
    d_sums: Array,  # (2, maps)
    d_x: Array,  # out
    d_affine: Array,  # out (batch, 2, maps)
    d_depthwise: Array,  # out (batch, maps, taps)
    d_pointwise: Array,  # added to: (threads, maps, padded maps)
) -> None:
    shape, width, n_taps = x.shape[1:], mixed.shape[2], depthwise.shape[1]
    n_maps, length = shape
    inputs, masks = scratch(n_maps, width), scratch(n_maps, width)
    activations, filtered = scratch(n_maps, width + n_taps), scratch(n_maps, width)
    by_time, d_mixed = scratch(width, padded(n_maps)), scratch(n_maps, width)
    d_filtered, d_padded = scratch(n_maps, width), scratch(n_maps, width + n_taps)
    for b in thread_range(share, len(x)):
        copy_rectangle(x[b], (0, 0), shape, inputs, (0, 0))
        copy_rectangle(mask[b], (0, 0), shape, masks, (0, 0))
        _activate(inputs, affine, masks, (n_taps - 1) // 2, activations)
        _depthwise(activations, depthwise, length, filtered)
        for m in range(n_maps):
            for t in range(0, width, LANES):
                store(d_mixed, (m, t), load(mixed, (b, m, t)) * (2 * d_sums[1, m]) + d_sums[0, m])
            for t in range(length, width):
                d_mixed[m, t] = 0
            for window in range(d_peaks.shape[2]):
                d_mixed[m, window * POOL + peak_indices[b, m, window]] += d_peaks[b, m, window]
        transpose(filtered, (0, 0), shape, by_time, (0, 0))
        product(d_mixed, by_time, d_pointwise[share[0]], True)
        product(pointwise.T, d_mixed, d_filtered, False)

        copy_rectangle(d_filtered, (0, 0), (n_maps, width), d_padded, (0, n_taps // 2))
        for m in range(n_maps):
            for k in range(n_taps):
                total = splat(0.0)
                for t in range(0, width, LANES):
                    total = total + load(d_filtered, (m, t)) * load(activations, (m, t + k))
                d_depthwise[b, m, k] = horizontal_sum(total)
            d_factor = d_shift = splat(0.0)
            for t in range(0, width, LANES):
                d_masked, value = splat(0.0), load(inputs, (m, t))
                for k in range(n_taps):
                    d_masked = d_masked + load(d_padded, (m, t + k)) * depthwise[m, n_taps - 1 - k]
                slope = minimum(elu(value * affine[0, m] + affine[1, m]), 0.0) + 1.0
                d_value = d_masked * load(masks, (m, t)) * slope
                d_factor, d_shift = d_factor + d_value * value, d_shift + d_value
                store(filtered, (m, t), d_value * affine[0, m])
            d_affine[b, 0, m], d_affine[b, 1, m] = horizontal_sum(d_factor), horizontal_sum(d_shift)
        copy_rectangle(filtered, (0, 0), shape, d_x[b], (0, 0))
