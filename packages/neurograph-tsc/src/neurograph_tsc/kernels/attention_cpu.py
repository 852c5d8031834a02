"""Graph attention on a CPU, over one small graph at many time steps, with one step per SIMD lane.

``nodes`` is (groups, nodes, heads · (width + 2), LANES): each head's message, then its scores as
a source and as a target. Node i's edges are ``starts[i]`` to ``starts[i + 1]`` of ``sources``.
``attention`` is (groups, edges, heads, LANES), and ``out`` (groups, nodes, heads · width, LANES).
"""

import math

from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.exponentials import exp2
from physioprior.kernels.simd.memory import accumulate, load, store
from physioprior.kernels.simd.vector import (
    Array,
    Vector,
    copysign,
    horizontal_sum,
    inlined,
    maximum,
    splat,
)
from physioprior.kernels.threading import ThreadShare, thread_range

SLOPE = 0.2  # of the leaky ReLU

_LOG2_E = 1 / math.log(2)


@inlined
def _score(nodes: Array, bias: float, source: int, target: int, row: int) -> Vector:
    return load(nodes, (source, row, 0)) + load(nodes, (target, row + 1, 0)) + bias


@inline_routine
def _attend(
    nodes: Array, bias: Array, starts: Array, sources: Array, attention: Array, out: Array
) -> None:
    heads = bias.shape[1]
    width = out.shape[1] // heads
    for i in range(len(nodes)):
        for h in range(heads):
            first, largest, norm = h * (width + 2), splat(-3e38), splat(0.0)
            for e in range(starts[i], starts[i + 1]):
                score = _score(nodes, bias[e, h], sources[e], i, first + width)
                score = maximum(score, SLOPE * score)
                store(attention, (e, h, 0), score)
                largest = maximum(largest, score)
            for e in range(starts[i], starts[i + 1]):
                weight = exp2((load(attention, (e, h, 0)) - largest) * _LOG2_E)
                store(attention, (e, h, 0), weight)
                norm = norm + weight
            norm = 1.0 / norm
            for e in range(starts[i], starts[i + 1]):
                store(attention, (e, h, 0), load(attention, (e, h, 0)) * norm)
            for f in range(width):
                mixed = splat(0.0)
                for e in range(starts[i], starts[i + 1]):
                    message = load(nodes, (sources[e], first + f, 0))
                    mixed = mixed + load(attention, (e, h, 0)) * message
                store(out, (i, h * width + f, 0), mixed)


@kernel
def forward(
    share: ThreadShare,
    nodes: Array,
    bias: Array,
    starts: Array,
    sources: Array,
    attention: Array,
    out: Array,
) -> None:
    for g in thread_range(share, len(nodes)):
        _attend(nodes[g], bias, starts, sources, attention[g], out[g])


@inline_routine
def _attend_backward(
    nodes: Array,
    bias: Array,
    starts: Array,
    sources: Array,
    attention: Array,
    d_out: Array,
    d_attention: Array,
    d_nodes: Array,
    d_bias: Array,
) -> None:
    heads = bias.shape[1]
    width = d_out.shape[1] // heads
    d_nodes[:] = 0
    for i in range(len(nodes)):
        for h in range(heads):
            first, mean = h * (width + 2), splat(0.0)
            for e in range(starts[i], starts[i + 1]):
                weight, d_weight = load(attention, (e, h, 0)), load(d_attention, (e, h, 0))
                for f in range(width):
                    d_mixed = load(d_out, (i, h * width + f, 0))
                    d_weight = d_weight + d_mixed * load(nodes, (sources[e], first + f, 0))
                    accumulate(d_nodes, (sources[e], first + f, 0), weight * d_mixed)
                store(d_attention, (e, h, 0), d_weight)
                mean = mean + weight * d_weight
            for e in range(starts[i], starts[i + 1]):
                score = _score(nodes, bias[e, h], sources[e], i, first + width)
                # From 0 − score, so that a score of 0 gets the lower slope, as in torch.
                slope = (1 + SLOPE) / 2 - copysign((1 - SLOPE) / 2, 0.0 - score)
                d_score = slope * load(attention, (e, h, 0)) * (load(d_attention, (e, h, 0)) - mean)
                accumulate(d_nodes, (sources[e], first + width, 0), d_score)
                accumulate(d_nodes, (i, first + width + 1, 0), d_score)
                d_bias[e, h] = horizontal_sum(d_score)


@kernel
def backward(
    share: ThreadShare,
    nodes: Array,
    bias: Array,
    starts: Array,
    sources: Array,
    attention: Array,
    d_out: Array,
    d_attention: Array,
    d_nodes: Array,
    d_bias: Array,
) -> None:
    """``d_attention`` is overwritten. ``d_bias`` is (groups, edges, heads)."""
    for g in thread_range(share, len(nodes)):
        _attend_backward(
            nodes[g],
            bias,
            starts,
            sources,
            attention[g],
            d_out[g],
            d_attention[g],
            d_nodes[g],
            d_bias[g],
        )
