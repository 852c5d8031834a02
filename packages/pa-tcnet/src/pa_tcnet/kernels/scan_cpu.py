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
from physioprior.kernels.simd import (
    LANES,
    TILE,
    Array,
    accumulate,
    exp2,
    inlined,
    load,
    scratch,
    splat,
    store,
    total,
    transpose_tile,
)

# The forward pass keeps the state every SPAN steps, and the backward pass recomputes one span at
# a time, which fits the first-level cache.
SPAN = 12 if LANES > 16 else 24
_LOG2_E = math.log2(math.e)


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


@inlined
def _across_lanes(block: Array) -> Array:
    """(features, n) → (n, LANES), with zeros past the last feature."""
    lanes = scratch(block.shape[1], LANES)
    _transpose(block, lanes)
    return lanes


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
    for t in range(len(values)):
        value, dt = load(values, (t, 0)), load(steps, (t, 0))
        drive, output, dt = dt * value, skip * value, dt * _LOG2_E
        if t % SPAN == 0:
            for n in range(len(B)):
                store(checkpoints, (t // SPAN, n, 0), load(state, (n, 0)))
        for n in range(len(B)):
            h = exp2(dt * load(rates, (n, 0))) * load(state, (n, 0)) + drive * B[n, t]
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
    d_B: Array,
    d_C: Array,
    d_D: Array,
) -> None:
    states, length = B.shape
    values, steps, rates = _across_lanes(u), _across_lanes(step), _across_lanes(A)
    d_outputs, skip = _across_lanes(d_y), load(_across_lanes(D), (0, 0))

    d_steps, d_states = scratch(length, LANES), scratch(states, LANES)
    d_rates, d_skip = scratch(states, LANES), scratch(1, LANES)
    drives, d_drives = scratch(SPAN, LANES), scratch(SPAN, LANES)  # the drive is Δu
    decays, kept = scratch(SPAN, LANES), scratch(SPAN, LANES)  # exp(ΔₜA), and that times hₜ₋₁
    for span in range(len(checkpoints) - 1, -1, -1):
        start, stop = span * SPAN, min((span + 1) * SPAN, length)
        for t in range(start, stop):
            store(drives, (t - start, 0), load(steps, (t, 0)) * load(values, (t, 0)))
        for n in range(states):
            rate, h = load(rates, (n, 0)), load(checkpoints, (span, n, 0))
            for t in range(start, stop):
                decay = exp2(load(steps, (t, 0)) * (rate * _LOG2_E))
                h = decay * h
                store(decays, (t - start, 0), decay)
                store(kept, (t - start, 0), h)
                h = h + load(drives, (t - start, 0)) * B[n, np.uint64(t)]

            d_h, d_rate = load(d_states, (n, 0)), splat(0.0)
            for t in range(stop - 1, start - 1, -1):
                dt, d_output = load(steps, (t, 0)), load(d_outputs, (t, 0))
                drive, before = load(drives, (t - start, 0)), load(kept, (t - start, 0))
                d_h = d_h + d_output * C[n, np.uint64(t)]
                d_B[n, np.uint64(t)] += total(d_h * drive)
                d_C[n, np.uint64(t)] += total(d_output * (before + drive * B[n, np.uint64(t)]))
                d_exponent = d_h * before
                d_rate = d_rate + d_exponent * dt
                accumulate(d_drives, (t - start, 0), d_h * B[n, np.uint64(t)])
                accumulate(d_steps, (t, 0), d_exponent * rate)
                d_h = d_h * load(decays, (t - start, 0))
            store(d_states, (n, 0), d_h)
            accumulate(d_rates, (n, 0), d_rate)

        for t in range(start, stop):
            value, d_output = load(values, (t, 0)), load(d_outputs, (t, 0))
            d_drive = load(d_drives, (t - start, 0))
            store(d_drives, (t - start, 0), splat(0.0))
            accumulate(d_skip, (0, 0), d_output * value)
            accumulate(d_steps, (t, 0), d_drive * value)
            store(values, (t, 0), d_drive * load(steps, (t, 0)) + d_output * skip)  # now d_u
    _transpose(values, d_u)
    _transpose(d_steps, d_step)
    _transpose(d_rates, d_A)
    _transpose(d_skip, d_D)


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
    d_B: Array,  # added to
    d_C: Array,  # added to
    d_D: Array,  # out, per trial: (batch, features, 1)
) -> None:
    for b in prange(len(u)):
        for block in range(checkpoints.shape[1]):
            d = slice(block * LANES, (block + 1) * LANES)
            _backward_block(
                u[b][d], step[b][d], A[d], B[b], C[b], D[d], checkpoints[b, block],
                d_y[b][d], d_u[b][d], d_step[b][d], d_A[b][d], d_B[b], d_C[b], d_D[b][d],
            )  # fmt: skip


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
    d_B, d_C = torch.zeros_like(B), torch.zeros_like(C)
    d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), len(D), 1)
    _backward(u, step, A, B, C, D.view(-1, 1), checkpoints, d_y, d_u, d_step, d_A, d_B, d_C, d_D)
    return d_u, d_step, d_A.sum(dim=0), d_B, d_C, d_D.sum(dim=(0, 2))
