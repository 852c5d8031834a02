"""The selective scan's inner loops: one trial per thread, the features across a vector's lanes.

Arrays are in mamba-ssm's layout. Each block of features is transposed into a small scratch array
as it is needed, since a transposed copy of a whole tensor costs as much as the scan.
"""

import math

import numpy as np
import torch
from numba import prange
from torch import Tensor

from physioprior.kernels.launch import kernel, routine
from physioprior.kernels.simd.exponentials import TAME, exp2_of_product
from physioprior.kernels.simd.memory import (
    TILE,
    accumulate,
    fold_product,
    load,
    padded,
    prefetch,
    scratch,
    store,
    totals,
    transpose_tile,
)
from physioprior.kernels.simd.vector import (
    LANES,
    REGISTER,
    Array,
    Vector,
    at_least,
    copysign,
    inlined,
    splat,
    total,
)

# The forward pass keeps the state every SPAN steps, and the backward pass recomputes one span at
# a time, which fits the first-level cache.
SPAN = 12 if LANES > 16 else 32
_LOG2_E = math.log2(math.e)
# What the backward pass holds for each step of a span: Δ, Δu, exp(ΔA), hₜ₋₁, and three gradients.
# In separate arrays, they would fall on the same lines of the cache.
_DT, _DRIVE, _DECAY, _BEFORE, _D_OUTPUT, _D_DT, _D_DRIVE, _COLUMNS = range(0, 8 * LANES, LANES)


@routine
def _transpose(source: Array, target: Array) -> None:
    """Copy the corner that ``source`` and the transpose of ``target`` have in common."""
    rows, columns = min(source.shape[0], target.shape[1]), min(source.shape[1], target.shape[0])
    if min(rows, columns) < TILE:
        for row in range(rows):
            for column in range(columns):
                target[column, row] = source[row, column]
        return
    for row in range(0, rows, TILE):
        for column in range(0, columns, TILE):  # the last tiles overlap their neighbours
            transpose_tile(source, (min(row, rows - TILE), min(column, columns - TILE)), target)


@routine
def _across_lanes(block: Array) -> Array:
    """(features, n) → (n, LANES), with zeros past the last feature."""
    lanes = scratch(block.shape[1], LANES)
    _transpose(block, lanes)
    return lanes


@routine
def _are_tame(steps: Array, rates: Array) -> bool:
    """Whether no decay's exponent needs a clamp."""
    excess = _largest(steps) * _largest(rates) * _LOG2_E - (TAME - 1)
    return total(at_least(excess, 0.0)) == 0


@inlined
def _largest(lanes: Array) -> Vector:
    largest = splat(0.0)
    for row in range(len(lanes)):
        largest = at_least(largest, copysign(load(lanes, (row, 0)), 1.0))
    return largest


@routine
def _forward_block(
    u: Array,
    step: Array,
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    checkpoints: Array,
    y: Array,
    last: Array,
) -> None:
    values, steps, rates = _across_lanes(u), _across_lanes(step), _across_lanes(A)
    skip, state = load(_across_lanes(D), (0, 0)), scratch(len(B), LANES)
    is_tame = _are_tame(steps, rates)
    for t in range(len(values)):
        value, dt = load(values, (t, 0)), load(steps, (t, 0))
        drive, output, dt = dt * value, skip * value, dt * _LOG2_E
        prefetch(u, u.size + t * LANES)  # the next block's
        prefetch(step, u.size + t * LANES)
        prefetch(y, t * LANES)
        if t % SPAN == 0:
            for n in range(len(B)):
                store(checkpoints, (t // SPAN, n, 0), load(state, (n, 0)))
        for n in range(len(B)):
            decay = exp2_of_product(dt, load(rates, (n, 0)), is_tame)
            h = decay * load(state, (n, 0)) + drive * B[n, t]
            store(state, (n, 0), h)
            output = output + h * C[n, t]
        store(values, (t, 0), output)
    _transpose(values, y)
    _transpose(state, last)


@kernel
def _forward(
    u: Array,  # (batch, features, length)
    step: Array,  # Δ, like u
    A: Array,  # (features, states)
    B: Array,  # (batch, states, length)
    C: Array,  # like B
    D: Array,  # (features, 1)
    checkpoints: Array,  # out (batch, blocks of features, spans, states, LANES)
    y: Array,  # out, like u
    last: Array,  # out (batch, features, states)
) -> None:
    for b in prange(len(u)):
        for block in range(checkpoints.shape[1]):
            d = slice(block * LANES, (block + 1) * LANES)
            _forward_block(
                u[b][d], step[b][d], A[d], B[b], C[b], D[d], checkpoints[b, block],
                y[b][d], last[b][d],
            )  # fmt: skip


@routine
def _backward_block(
    u: Array,
    step: Array,
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    checkpoints: Array,
    d_y: Array,
    d_u: Array,
    d_step: Array,
    d_A: Array,
    d_B: Array,  # added to: (states, length · REGISTER), not yet summed over the lanes
    d_C: Array,
    d_D: Array,
) -> None:
    states, length = B.shape
    values, steps, rates = _across_lanes(u), _across_lanes(step), _across_lanes(A)
    d_outputs, skip = _across_lanes(d_y), load(_across_lanes(D), (0, 0))

    d_states, d_rates, d_skip = scratch(states, LANES), scratch(states, LANES), splat(0.0)
    at, is_tame = scratch(SPAN, _COLUMNS), _are_tame(steps, rates)
    for span in range(len(checkpoints) - 1, -1, -1):
        start, count = np.uint64(span * SPAN), np.uint64(min(SPAN, length - span * SPAN))
        for k in range(count):
            dt = load(steps, (start + k, 0))
            store(at, (k, _DT), dt)
            store(at, (k, _DRIVE), dt * load(values, (start + k, 0)))
            store(at, (k, _D_OUTPUT), load(d_outputs, (start + k, 0)))
            store(at, (k, _D_DT), splat(0.0))
            store(at, (k, _D_DRIVE), splat(0.0))

        for n in range(states):
            rate, h = load(rates, (n, 0)), load(checkpoints, (span, n, 0))
            for k in range(count):
                decay = exp2_of_product(load(at, (k, _DT)), rate * _LOG2_E, is_tame)
                store(at, (k, _DECAY), decay)
                store(at, (k, _BEFORE), h)
                h = decay * h + load(at, (k, _DRIVE)) * B[n, start + k]
                fold_product(
                    d_C, (n, (start + k) * np.uint64(REGISTER)), h, load(at, (k, _D_OUTPUT))
                )

            for row in range(span * SPAN + n, min((span + 1) * SPAN, length), states):
                for following in (u, step, d_y):
                    prefetch(following, u.size + row * LANES)
                prefetch(d_u, row * LANES)
                prefetch(d_step, row * LANES)

            d_h, d_rate = load(d_states, (n, 0)), splat(0.0)
            for back in range(count):
                k = count - np.uint64(1) - back  # type: ignore[assignment]
                d_h = d_h + load(at, (k, _D_OUTPUT)) * C[n, start + k]
                fold_product(
                    d_B, (n, (start + k) * np.uint64(REGISTER)), d_h, load(at, (k, _DRIVE))
                )
                accumulate(at, (k, _D_DRIVE), d_h * B[n, start + k])
                d_h = d_h * load(at, (k, _DECAY))
                d_exponent = d_h * load(at, (k, _BEFORE))
                d_rate = d_rate + d_exponent * load(at, (k, _DT))
                accumulate(at, (k, _D_DT), d_exponent * rate)
            store(d_states, (n, 0), d_h)
            accumulate(d_rates, (n, 0), d_rate)

        for k in range(count):  # the gradients replace the values and the steps
            value, d_output = load(values, (start + k, 0)), load(at, (k, _D_OUTPUT))
            d_drive, d_skip = load(at, (k, _D_DRIVE)), d_skip + d_output * value
            store(values, (start + k, 0), d_drive * load(at, (k, _DT)) + d_output * skip)
            store(steps, (start + k, 0), d_drive * value + load(at, (k, _D_DT)))
    store(d_outputs, (0, 0), d_skip)
    _transpose(values, d_u)
    _transpose(steps, d_step)
    _transpose(d_rates, d_A)
    _transpose(d_outputs, d_D)


@routine
def _sum_lanes(folded: Array, out: Array) -> None:
    for n in range(len(out)):
        for t in range(0, out.shape[1], LANES):
            store(folded, (n, t), totals(folded, (n, t * REGISTER)))
        for t in range(out.shape[1]):
            out[n, t] = folded[n, t]


@kernel
def _backward(
    u: Array,
    step: Array,
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    checkpoints: Array,
    d_y: Array,
    d_u: Array,  # out
    d_step: Array,  # out
    d_A: Array,  # out, per trial: (batch, features, states)
    d_B: Array,  # out
    d_C: Array,  # out
    d_D: Array,  # out, per trial: (batch, features, 1)
) -> None:
    states, width = B.shape[1], padded(B.shape[2]) * REGISTER
    for b in prange(len(u)):
        d_into, d_out_of = scratch(states, width), scratch(states, width)
        for block in range(checkpoints.shape[1]):
            d = slice(block * LANES, (block + 1) * LANES)
            _backward_block(
                u[b][d], step[b][d], A[d], B[b], C[b], D[d], checkpoints[b, block],
                d_y[b][d], d_u[b][d], d_step[b][d], d_A[b][d], d_into, d_out_of, d_D[b][d],
            )  # fmt: skip
        _sum_lanes(d_into, d_B[b])
        _sum_lanes(d_out_of, d_C[b])


def empty_checkpoints(u: Tensor, A: Tensor) -> Tensor:
    (batch, features, length), states = u.shape, A.shape[1]
    blocks, spans = (features + LANES - 1) // LANES, (length + SPAN - 1) // SPAN
    return u.new_empty(batch, blocks, spans, states, LANES)


def forward(
    u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor
) -> tuple[Tensor, ...]:
    y, last, checkpoints = (
        u.new_empty(u.shape),
        u.new_empty(len(u), *A.shape),
        empty_checkpoints(u, A),
    )
    _forward(u, step, A, B, C, D.view(-1, 1), checkpoints, y, last)
    return y, last, checkpoints


def backward(*saved: Tensor) -> tuple[Tensor, ...]:
    u, step, A, B, C, D, checkpoints, d_y = saved
    d_u, d_step = torch.empty_like(u), torch.empty_like(step)
    d_B, d_C = torch.empty_like(B), torch.empty_like(C)
    d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), len(D), 1)
    _backward(u, step, A, B, C, D.view(-1, 1), checkpoints, d_y, d_u, d_step, d_A, d_B, d_C, d_D)
    return d_u, d_step, d_A.sum(dim=0), d_B, d_C, d_D.sum(dim=(0, 2))
