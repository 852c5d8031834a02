"""Batch norm, neurons and pooling for the currents of ``convolution_cpu``, a filter at a time.

Currents are (groups, filters, padded steps, LANES), and 0 in spare lanes. Rates are (pools,
filters, groups · LANES). ``neuron`` is the decay, the threshold, and the surrogate's height and
half-width; or empty, for ReLU.
"""

import math

import numpy as np

from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.memory import load, row, scratch, store
from physioprior.kernels.simd.vector import (
    LANES,
    Array,
    Vector,
    copysign,
    horizontal_sum,
    inlined,
    maximum,
    splat,
    where_positive,
)
from physioprior.kernels.threading import ThreadShare, thread_range


@inlined
def _moments(currents: Array, f: int, n_steps: int, count: int) -> tuple[float, float]:
    """Sum around each lane's first value: the mean of encoded input can dwarf its variance."""
    total = total_of_squares = 0.0
    for group in range(len(currents)):
        first, sums, squares = row(currents[group, f], 0), splat(0.0), splat(0.0)
        for t in range(n_steps):
            change = load(currents, (group, f, t, 0)) - first
            sums, squares = sums + change, squares + change * change
        total += horizontal_sum(sums)
        total_of_squares += horizontal_sum(squares + 2.0 * first * sums)
        for lane in range(LANES):
            value = np.float64(currents[group, f, 0, lane])
            total, total_of_squares = total + n_steps * value, total_of_squares + n_steps * value**2
    mean = total / count
    return mean, max(total_of_squares / count - mean * mean, 0.0)


@inlined
def _below_threshold(potential: Vector, neuron: Array, value: Vector) -> Vector:
    return where_positive(neuron[1] - potential, value)


@kernel
def forward(
    share: ThreadShare,
    statistics: Array,  # out (filters, 3): the mean, the variance, and 1 / standard deviation
    currents: Array,
    gain: Array,
    bias: Array,
    neuron: Array,
    n_steps: int,
    batch: int,
    pool: int,
    eps: float,
    rates: Array,  # out
) -> None:
    for f in thread_range(share, len(statistics)):
        mean, variance = _moments(currents, f, n_steps, n_steps * batch)
        statistics[f, 0], statistics[f, 1] = mean, variance
        statistics[f, 2] = 1 / math.sqrt(variance + eps)
        centre, factor = splat(statistics[f, 0]), splat(gain[f] * statistics[f, 2])
        for group in range(len(currents)):
            potential, start = splat(0.0), 0
            for window in range(-1, len(rates)):  # the steps before the first pool count for none
                total, stop = splat(0.0), n_steps - (len(rates) - 1 - window) * pool
                for t in range(start, stop):
                    current = (load(currents, (group, f, t, 0)) - centre) * factor + bias[f]
                    if len(neuron):
                        potential = potential * neuron[0] + current
                        total = total + (1.0 - _below_threshold(potential, neuron, splat(1.0)))
                        potential = _below_threshold(potential, neuron, potential)
                    else:
                        total = total + maximum(current, 0.0)
                start = stop
                if window >= 0:
                    store(rates, (window, f, group * LANES), total / pool)


@kernel
def backward(
    share: ThreadShare,
    statistics: Array,
    currents: Array,
    gain: Array,
    bias: Array,
    neuron: Array,
    n_steps: int,
    batch: int,
    pool: int,
    d_rates: Array,  # 0 in spare lanes
    d_currents: Array,  # out, as are the rest
    d_gain: Array,
    d_bias: Array,
) -> None:
    potentials = scratch(n_steps, LANES)
    for f in thread_range(share, len(statistics)):
        centre, factor = splat(statistics[f, 0]), splat(gain[f] * statistics[f, 2])
        sums = products = splat(0.0)
        for group in range(len(currents)):
            potential = splat(0.0)
            for t in range(n_steps):
                current = (load(currents, (group, f, t, 0)) - centre) * factor + bias[f]
                if len(neuron):
                    current = _below_threshold(potential, neuron, potential) * neuron[0] + current
                potential = current
                store(potentials, (t, 0), potential)
            d_potential = splat(0.0)
            for window in range(len(d_rates) - 1, -2, -1):
                d_out = splat(0.0)
                if window >= 0:
                    d_out = load(d_rates, (window, f, group * LANES)) / pool
                stop = n_steps - (len(d_rates) - 1 - window) * pool
                for t in range(stop - 1, max(stop - pool, 0) - 1, -1):
                    potential = row(potentials, t)
                    if len(neuron):
                        distance = copysign(potential - neuron[1], 1.0)
                        surrogate = maximum(neuron[2] - distance * (neuron[2] / neuron[3]), 0.0)
                        carried = _below_threshold(potential, neuron, d_potential)
                        d_potential = d_out * surrogate + carried * neuron[0]
                    else:
                        d_potential = where_positive(potential, d_out)
                    store(d_currents, (group, f, t, 0), d_potential)
                    sums = sums + d_potential
                    products = products + d_potential * (load(currents, (group, f, t, 0)) - centre)
        d_bias[f], d_gain[f] = horizontal_sum(sums), horizontal_sum(products) * statistics[f, 2]
        offset = splat(d_bias[f] / (n_steps * batch))
        slope = splat(d_gain[f] * statistics[f, 2] / (n_steps * batch))
        for group in range(len(currents)):
            for t in range(currents.shape[2]):
                index, d_current = (group, f, t, 0), splat(0.0)
                if t < n_steps:
                    through_moments = offset + slope * (load(currents, index) - centre)
                    d_current = (load(d_currents, index) - through_moments) * factor
                store(d_currents, index, d_current)
