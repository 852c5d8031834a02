"""PINNAC-MLP's loss and all its gradients in one numba kernel, with one beat in each SIMD lane.

The weights are one flat vector. ``layout`` (weights, 3) holds each one's start, rows and columns:
a weight and a bias for each layer of the encoder, for the heads' projection and for the classifier,
and then the five weights of the heads. Activations have one row per unit.
"""

import math

import numpy as np
from numba.extending import register_jitable

from physioprior.kernels.launch import kernel
from physioprior.kernels.simd.exponentials import LOG2_E, exp2
from physioprior.kernels.simd.memory import padded, row, scratch, store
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
from pinnac.kernels import heads_cpu

Parameters = tuple[Array, Array]  # the flat weights or their gradients, and ``layout``


@register_jitable
def _matrix(parameters: Parameters, index: int) -> Array:
    flat, layout = parameters
    start, rows, columns = layout[index, 0], layout[index, 1], layout[index, 2]
    return flat[start : start + rows * columns].reshape(rows, columns)


@register_jitable
def _head_weight(parameters: Parameters, index: int, prior: int, n_priors: int) -> Array:
    stacked = _matrix(parameters, len(parameters[1]) - 5 + index)
    rows = len(stacked) // n_priors
    return stacked[prior * rows : (prior + 1) * rows]


@register_jitable
def _head_weights(parameters: Parameters, p: int, n: int) -> heads_cpu.Weights:
    return (
        _head_weight(parameters, 0, p, n), _head_weight(parameters, 1, p, n),
        _head_weight(parameters, 2, p, n), _head_weight(parameters, 3, p, n),
        _head_weight(parameters, 4, p, n),
    )  # fmt: skip


@register_jitable
def _dense(weights: Parameters, layer: int, x: Array, out: Array) -> None:
    bias = _matrix(weights, 2 * layer + 1)
    for unit in range(len(out)):
        store(out, (unit, 0), splat(bias[0, unit]))
    product(_matrix(weights, 2 * layer), x, out, True)


@register_jitable
def _dense_backward(
    weights: Parameters, layer: int, x: Array, d_out: Array, d_x: Array, gradients: Parameters,
    by_beat: Array,
) -> None:  # fmt: skip
    """Add to ``d_x``, unless it has no rows. ``by_beat`` is a workspace for the transposed x."""
    d_bias = _matrix(gradients, 2 * layer + 1)
    for unit in range(len(d_out)):
        d_bias[0, unit] += horizontal_sum(row(d_out, unit))
    for beat in range(LANES):
        store(by_beat, (beat, padded(len(x)) - LANES), splat(0.0))
    transpose(x, (0, 0), (len(x), LANES), by_beat, (0, 0))
    product(d_out, by_beat, _matrix(gradients, 2 * layer), True)
    if len(d_x):
        product(_matrix(weights, 2 * layer).T, d_out, d_x, True)


@inlined
def _softmax(logits: Array, probabilities: Array) -> Vector:
    """Subtract the largest logit in place, and return the largest probability."""
    largest, total = row(logits, 0), splat(0.0)
    for k in range(1, len(logits)):
        largest = maximum(row(logits, k), largest)
    for k in range(len(logits)):
        store(logits, (k, 0), row(logits, k) - largest)
        total = total + exp2(row(logits, k) * LOG2_E)
    for k in range(len(logits)):
        store(probabilities, (k, 0), exp2(row(logits, k) * LOG2_E) / total)
    return 1.0 / total


@kernel
def run(
    share: ThreadShare,
    gradients: Array,  # added to: (threads, weights + LANES); the last value is the loss
    flat_weights: Array,
    layout: Array,
    constants: Array,  # (priors, ·), of ``heads_cpu``
    inputs: Array,  # (beats, ·): the features, each layer's dropout mask, each t, and each I
    targets: Array,  # (beats,)
    lambdas: Array,  # (priors,)
    confidence_floor: float,
    cross_entropy_weight: float,
) -> None:
    weights, d_weights = (flat_weights, layout), (gradients[share[0]], layout)
    n_beats, n_priors, depth = len(inputs), len(constants), (len(layout) - 9) // 2
    n_units, n_classes = layout[-4, 2], layout[-7, 1]
    starts = np.zeros(depth + 2, np.int64)  # of the rows of x, and of each layer
    for layer in range(depth + 1):
        starts[layer + 1] = starts[layer] + layout[2 * layer, 2]
    h_start, h_stop = starts[depth], starts[depth + 1]
    n_rows, head_rows = h_stop + n_priors, heads_cpu.workspace_rows(n_units)  # V follows h
    given, by_beat = scratch(inputs.shape[1], LANES), scratch(LANES, padded(n_rows))
    values, d_values = scratch(n_rows, LANES), scratch(n_rows, LANES)
    projected, logits = scratch(n_priors * n_units, LANES), scratch(n_classes, LANES)
    heads, d_head = scratch(n_priors * head_rows, LANES), scratch(head_rows, LANES)
    d_logits, by_lane = scratch(n_classes, LANES), scratch(2, LANES)
    d_layers, loss = heads_cpu.split_layers(d_head), 0.0

    for group in thread_range(share, padded(n_beats) // LANES):
        first, count = group * LANES, min(LANES, n_beats - group * LANES)
        transpose(inputs, (first, 0), (count, len(given)), given, (0, 0))
        for unit in range(n_rows):
            store(values, (unit, 0), row(given, unit))
            store(d_values, (unit, 0), splat(0.0))
        for layer in range(depth):
            x, out = values[starts[layer] : starts[layer + 1]], starts[layer + 1]
            _dense(weights, layer, x, values[out : starts[layer + 2]])
            for unit in range(out, starts[layer + 2]):
                store(values, (unit, 0), maximum(row(values, unit), 0.0) * row(given, unit))
        _dense(weights, depth, values[h_start:h_stop], projected)
        for p in range(n_priors):
            v = heads_cpu.forward(
                constants[p], _head_weights(weights, p, n_priors),
                row(given, h_stop + p), row(given, n_rows + p),
                projected[p * n_units : (p + 1) * n_units],
                heads_cpu.split_layers(heads[p * head_rows : (p + 1) * head_rows]),
            )  # fmt: skip
            store(values, (h_stop + p, 0), v)
        _dense(weights, depth + 1, values[h_start:], logits)

        confidence = _softmax(logits, d_logits)
        store(by_lane, (0, 0), confidence)
        store(by_lane, (1, 0), splat(0.0))  # each beat's share of the mean; 0 in spare lanes
        for lane in range(count):
            target, by_lane[1, lane] = targets[first + lane], 1 / n_beats
            cross_entropy = -math.log(by_lane[0, lane]) - logits[target, lane]
            loss += cross_entropy_weight * cross_entropy / n_beats
            d_logits[target, lane] -= 1
        for k in range(n_classes):
            store(d_logits, (k, 0), row(d_logits, k) * row(by_lane, 1) * cross_entropy_weight)
        gate = maximum(confidence, confidence_floor) * row(by_lane, 1)

        features, d_features = values[h_start:], d_values[h_start:]
        _dense_backward(weights, depth + 1, features, d_logits, d_features, d_weights, by_beat)
        for p in range(n_priors):
            residual = heads_cpu.backward(
                constants[p], _head_weights(weights, p, n_priors),
                row(given, h_stop + p), row(given, n_rows + p),
                heads_cpu.split_layers(heads[p * head_rows : (p + 1) * head_rows]),
                row(d_values, h_stop + p), gate * lambdas[p],
                d_layers, _head_weights(d_weights, p, n_priors),
            )  # fmt: skip
            loss += horizontal_sum(residual * gate * lambdas[p])
            for unit in range(n_units):  # its gradient replaces the projection
                store(projected, (p * n_units + unit, 0), row(d_layers[1], unit))
        d_out = projected
        for layer in range(depth, -1, -1):
            start, stop = starts[layer], starts[layer + 1]
            d_x = d_values[start : stop if layer else 0]
            _dense_backward(weights, layer, values[start:stop], d_out, d_x, d_weights, by_beat)
            for unit in range(start, start + len(d_x)):
                d_masked = row(d_values, unit) * row(given, unit)
                store(d_values, (unit, 0), where_positive(row(values, unit), d_masked))
            d_out = d_x
    gradients[share[0], -1] = loss
