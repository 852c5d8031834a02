"""Graph attention on a CPU, over one small graph at many time steps, with one step per SIMD lane.

``x`` is (batch, nodes, steps, patch), and a group is LANES steps, which may span trials. ``nodes``
is (groups, nodes, rows, LANES). Its rows are each head's message, and its scores as a source and as
a target; and then the residual connection. Node i's edges are ``starts[i]`` to ``starts[i + 1]`` of
``sources``. ``attention`` is (groups, edges, heads, LANES).
"""

from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.exponentials import LOG2_E, exp2
from physioprior.kernels.simd.memory import accumulate, load, padded, row, scratch, store
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.transposing import transpose
from physioprior.kernels.simd.vector import (
    LANES,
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


@inlined
def _score(nodes: Array, bias: float, source: int, target: int, index: int) -> Vector:
    return load(nodes, (source, index, 0)) + load(nodes, (target, index + 1, 0)) + bias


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
                weight = exp2((load(attention, (e, h, 0)) - largest) * LOG2_E)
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


@inlined
def _read_patches(x: Array, node: int, first: int, count: int, lanes: Array) -> None:
    lane, steps = 0, x.shape[2]
    while lane < count:
        trial, step = (first + lane) // steps, (first + lane) % steps
        length = min(steps - step, count - lane)
        transpose(x[trial, node], (step, 0), (length, len(lanes)), lanes, (0, lane))
        lane += length


@kernel
def forward(
    share: ThreadShare,
    nodes: Array,  # out
    attention: Array,  # out
    x: Array,
    projection: Array,  # (rows, patch)
    offset: Array,  # (features,), of the residual connection
    bias: Array,  # (edges, heads)
    starts: Array,
    sources: Array,
    out: Array,  # (batch · steps, nodes · features)
    head_sums: Array,  # out (batch · steps, edges): the attention, summed over the heads
) -> None:
    n_nodes, n_features = x.shape[1], len(offset)
    patches, sums = scratch(x.shape[3], LANES), scratch(len(bias), LANES)
    mixed = scratch(out.shape[1], LANES)
    for g in thread_range(share, len(nodes)):
        first, count = g * LANES, min(LANES, len(out) - g * LANES)
        for i in range(n_nodes):
            _read_patches(x, i, first, count, patches)
            product(projection, patches, nodes[g, i], False)
        by_node = mixed.reshape(n_nodes, n_features, LANES)
        _attend(nodes[g], bias, starts, sources, attention[g], by_node)
        for i in range(n_nodes):
            for f in range(n_features):
                residual = load(nodes, (g, i, len(projection) - n_features + f, 0)) + offset[f]
                accumulate(by_node, (i, f, 0), residual)
        for e in range(len(bias)):
            total = splat(0.0)
            for h in range(bias.shape[1]):
                total = total + load(attention, (g, e, h, 0))
            store(sums, (e, 0), total)
        transpose(mixed, (0, 0), (len(mixed), count), out, (first, 0))
        transpose(sums, (0, 0), (len(sums), count), head_sums, (first, 0))


@inline_routine
def _attend_backward(
    nodes: Array,
    bias: Array,
    starts: Array,
    sources: Array,
    attention: Array,
    d_out: Array,
    d_head_sums: Array,
    d_nodes: Array,
    d_bias: Array,
) -> None:
    d_attention = scratch(len(nodes), LANES)  # of one node's edges
    heads = bias.shape[1]
    width = d_out.shape[1] // heads
    for i in range(len(nodes)):
        for h in range(heads):
            first, mean = h * (width + 2), splat(0.0)
            for e in range(starts[i], starts[i + 1]):
                weight, d_weight = load(attention, (e, h, 0)), row(d_head_sums, e)
                for f in range(width):
                    d_mixed = load(d_out, (i, h * width + f, 0))
                    d_weight = d_weight + d_mixed * load(nodes, (sources[e], first + f, 0))
                    accumulate(d_nodes, (sources[e], first + f, 0), weight * d_mixed)
                store(d_attention, (e - starts[i], 0), d_weight)
                mean = mean + weight * d_weight
            for e in range(starts[i], starts[i + 1]):
                score = _score(nodes, bias[e, h], sources[e], i, first + width)
                # From 0 − score, so that a score of 0 gets the lower slope, as in torch.
                slope = (1 + SLOPE) / 2 - copysign((1 - SLOPE) / 2, 0.0 - score)
                d_score = (
                    slope * load(attention, (e, h, 0)) * (row(d_attention, e - starts[i]) - mean)
                )
                accumulate(d_nodes, (sources[e], first + width, 0), d_score)
                accumulate(d_nodes, (i, first + width + 1, 0), d_score)
                d_bias[e, h] = horizontal_sum(d_score)


@kernel
def backward(
    share: ThreadShare,
    nodes: Array,
    attention: Array,
    x: Array,
    bias: Array,
    starts: Array,
    sources: Array,
    d_out: Array,
    d_head_sums: Array,
    d_projection: Array,  # added to: (groups, rows, patch in whole vectors)
    d_offset: Array,  # added to: (groups, features)
    d_bias: Array,  # out (groups, edges, heads)
) -> None:
    (_, n_nodes, steps, patch), n_rows, n_features = x.shape, nodes.shape[2], d_offset.shape[1]
    for g in thread_range(share, len(nodes)):
        first, count = g * LANES, min(LANES, len(d_out) - g * LANES)
        d_mixed, d_sums = scratch(d_out.shape[1], LANES), scratch(len(bias), LANES)
        d_nodes = scratch(n_nodes * n_rows, LANES).reshape(n_nodes, n_rows, LANES)
        by_step = scratch(LANES, padded(patch))
        transpose(d_out, (first, 0), (count, len(d_mixed)), d_mixed, (0, 0))
        transpose(d_head_sums, (first, 0), (count, len(d_sums)), d_sums, (0, 0))
        by_node = d_mixed.reshape(n_nodes, n_features, LANES)
        _attend_backward(
            nodes[g], bias, starts, sources, attention[g], by_node, d_sums, d_nodes, d_bias[g]
        )
        for i in range(n_nodes):
            for f in range(n_features):
                d_feature = load(by_node, (i, f, 0))
                store(d_nodes, (i, n_rows - n_features + f, 0), d_feature)
                d_offset[g, f] += horizontal_sum(d_feature)
            trial, step = first // steps, first % steps
            for lane in range(count):
                for k in range(patch):
                    by_step[lane, k] = x[trial, i, step, k]
                trial, step = (trial + 1, 0) if step + 1 == steps else (trial, step + 1)
            product(d_nodes[i], by_step, d_projection[g], True)
