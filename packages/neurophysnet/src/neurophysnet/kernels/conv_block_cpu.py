"""A convolution, its batch statistics and max-pooling, with one series in each SIMD lane.

A series is a flat row of (time, channels), so a filter of (taps, channels) reads a contiguous part
of it. The convolution is padded with zeros to keep the length.
"""

from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.memory import accumulate, load, padded, row, scratch, store
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import (
    LANES,
    Array,
    Vector,
    horizontal_sum,
    inlined,
    maximum,
    splat,
    where_positive,
)
from physioprior.kernels.threading import ThreadShare, thread_range


@inlined
def _largest(filtered: Array, f: int, direction: float) -> Vector:
    """The maximum over time of ``direction`` times a window (time, filters, LANES)."""
    largest = load(filtered, (0, f, 0)) * direction
    for t in range(1, len(filtered)):
        largest = maximum(load(filtered, (t, f, 0)) * direction, largest)
    return largest


@kernel
def forward(
    share: ThreadShare,
    filtered: Array,  # out (groups, time, filters, LANES)
    x: Array,  # (series, time · channels)
    weight: Array,  # (filters, taps · channels)
    direction: Array,  # (filters,): pool the maximum (1) or the minimum (−1)
    pool: int,
    peaks: Array,  # out (series, pools · filters)
    sums: Array,  # out (groups, 2, filters): of the values and of their squares
) -> None:
    n_times, (n_filters, width) = filtered.shape[1], weight.shape
    n_channels = x.shape[1] // n_times
    padding = (width - n_channels) // 2
    for group in thread_range(share, len(filtered)):
        first, count = group * LANES, min(LANES, len(x) - group * LANES)
        inputs = scratch(pool * n_channels + 2 * padding, LANES)
        lane_peaks, lane_sums = scratch(peaks.shape[1], LANES), scratch(n_filters, 2 * LANES)
        for start in range(0, n_times, pool):
            left = start * n_channels - padding
            begin, end = max(left, 0), min(left + len(inputs), x.shape[1])
            transpose(x, (first, begin), (count, end - begin), inputs, (begin - left, 0))
            for index in range(end - left, len(inputs)):
                store(inputs, (index, 0), splat(0.0))
            window = filtered[group, start : start + pool]
            for t in range(len(window)):
                product(weight, inputs[t * n_channels : t * n_channels + width], window[t], False)
            for f in range(n_filters):
                peak = _largest(window, f, direction[f]) * direction[f]
                store(lane_peaks, (start // pool * n_filters + f, 0), peak)
                total = squares = splat(0.0)
                for t in range(len(window)):
                    value = load(window, (t, f, 0))
                    total, squares = total + value, squares + value * value
                accumulate(lane_sums, (f, 0), total)
                accumulate(lane_sums, (f, LANES), squares)
        transpose(lane_peaks, (0, 0), (len(lane_peaks), count), peaks, (first, 0))
        for f in range(n_filters):
            for power in range(2):
                sums[group, power, f] = horizontal_sum(load(lane_sums, (f, power * LANES)))


@inlined
def _copy_taps(x: Array, start: int, n_channels: int, width: int, by_series: Array) -> None:
    """Copy what each step of a window reads into (steps, LANES, ·), of which ``width`` is used."""
    for lane in range(len(x)):
        for t in range(len(by_series)):
            left = start + t * n_channels
            if 0 <= left <= x.shape[1] - by_series.shape[2]:
                for column in range(0, width, LANES):
                    store(by_series, (t, lane, column), load(x, (lane, left + column)))
            else:
                for k in range(width):
                    by_series[t, lane, k] = x[lane, left + k] if 0 <= left + k < x.shape[1] else 0


@kernel
def backward(
    share: ThreadShare,
    filtered: Array,
    x: Array,
    weight: Array,
    direction: Array,
    pool: int,
    d_peaks: Array,
    d_sums: Array,  # (2, filters)
    d_weight: Array,  # added to: (groups, filters, taps · channels in whole vectors)
    d_x: Array,  # out, unless it has no rows
) -> None:
    n_times, (n_filters, width) = filtered.shape[1], weight.shape
    n_channels = x.shape[1] // n_times
    padding = (width - n_channels) // 2
    for group in thread_range(share, len(filtered)):
        first, count = group * LANES, min(LANES, len(x) - group * LANES)
        d_lane_peaks, d_window = scratch(d_peaks.shape[1], LANES), scratch(pool * n_filters, LANES)
        d_inputs = scratch(x.shape[1] + 2 * padding if len(d_x) else 0, LANES)
        by_series = scratch(pool * LANES, padded(width)).reshape(pool, LANES, padded(width))
        transpose(d_peaks, (first, 0), (count, len(d_lane_peaks)), d_lane_peaks, (0, 0))
        for start in range(0, n_times, pool):
            window = filtered[group, start : start + pool]
            for f in range(n_filters):
                largest = _largest(window, f, direction[f])
                unspent = row(d_lane_peaks, start // pool * n_filters + f)
                for t in range(len(window)):  # the first of equal maxima gets the gradient
                    value = load(window, (t, f, 0))
                    later = where_positive(largest - value * direction[f], unspent)
                    through_sums = value * (2 * d_sums[1, f]) + d_sums[0, f]
                    store(d_window, (t * n_filters + f, 0), through_sums + (unspent - later))
                    unspent = later
            left = start * n_channels - padding
            _copy_taps(x[first : first + count], left, n_channels, width, by_series)
            for t in range(len(window)):
                d_filtered = d_window[t * n_filters : (t + 1) * n_filters]
                product(d_filtered, by_series[t], d_weight[group], True)
                if len(d_x):
                    product(weight.T, d_filtered, d_inputs[(start + t) * n_channels :], True)
        if len(d_x):
            transpose(d_inputs, (padding, 0), (x.shape[1], count), d_x, (first, 0))
