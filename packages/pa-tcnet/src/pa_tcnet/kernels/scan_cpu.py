"""The selective scan's inner loops: one trial per thread, the features across a vector's lanes.

Arrays are in mamba-ssm's layout. A tile, of LANES features and SPAN steps, is transposed into a
small record as it is needed, since a transposed copy of a whole tensor costs as much as the scan.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.kernels.launch import kernel, routine
from physioprior.kernels.simd.exponentials import TAME, exp2, exp2_of_product
from physioprior.kernels.simd.memory import (
    LINE,
    accumulate,
    copy,
    fold_product,
    load,
    padded,
    prefetch,
    scratch,
    store,
    totals,
)
from physioprior.kernels.simd.transposing import Pair, transpose
from physioprior.kernels.simd.vector import (
    LANES,
    REGISTER,
    Array,
    Vector,
    at_least,
    copysign,
    fused,
    inlined,
    splat,
    total,
)
from physioprior.kernels.threading import Share, thread_range

# The forward pass keeps the state every SPAN steps, and the backward pass recomputes from there.
SPAN = 12 if LANES > 16 else 32
_LOG2_E = math.log2(math.e)
# A row of the record, for each step: Δ, Δu, the output or its gradient, and u. The backward pass
# adds two gradients, and exp(ΔA) and hₜ₋₁ for each of two states. It fits the first-level cache.
_DT, _DRIVE, _OUTPUT, _VALUE, _D_DT, _D_DRIVE, _DECAY, _BEFORE = range(0, 8 * LANES, LANES)
_SECOND, _END = 2 * LANES, 10 * LANES  # from the first state's columns to the second's; the width
# A state's gradient of B or C in a span, before its sum over a register's lanes
_FOLDED = padded(SPAN) * REGISTER


@routine
def _across_lanes(weights: Array) -> Array:
    """(features, n) → (n, whole vectors), with zeros past the last feature."""
    lanes = scratch(weights.shape[1], padded(len(weights)))
    transpose(weights, (0, 0), weights.shape, lanes, (0, 0))
    return lanes


@inlined
def _gather(trial: Array, first: int, start: int, at: Array, column: int) -> None:
    """Put a tile in a column of the record, with zeros past the last feature."""
    width, count = min(LANES, len(trial) - first), min(SPAN, trial.shape[1] - start)
    if width < LANES:
        for k in range(SPAN):
            store(at, (k, column), splat(0.0))
    transpose(trial, (first, start), (width, count), at, (0, column))


@inlined
def _largest(rows: Array, count: int, column: int) -> Vector:
    largest = splat(0.0)
    for row in range(count):
        largest = at_least(largest, copysign(load(rows, (row, column)), 1.0))
    return largest


@inlined
def _is_tame(at: Array, count: int, rates: Array, first: int) -> bool:
    """Whether no decay's exponent needs a clamp."""
    largest = _largest(at, count, _DT) * _largest(rates, len(rates), first) * _LOG2_E
    return total(at_least(largest - (TAME - 1), 0.0)) == 0


@inlined
def _decay(dt: Vector, rate: Vector, is_tame: bool) -> Vector:
    return exp2_of_product(dt, rate) if is_tame else exp2(dt * rate)


@inlined
def _ask_for(trials: tuple[Array, ...], corner: int, n: int, states: int) -> None:
    """Prefetch state n's share of the tile that starts at this flat index."""
    for row in range(n, LANES, states):
        for step in range(0, SPAN + 1, LINE):
            for trial in trials:
                prefetch(trial, corner + row * trials[0].shape[1] + step)


@inlined
def _advance(at: Array, h: Vector, rate: Vector, B: Array, C: Array, is_tame: bool) -> Vector:
    for k in range(len(B)):
        h = fused(_decay(load(at, (k, _DT)), rate, is_tame), h, load(at, (k, _DRIVE)) * B[k])
        accumulate(at, (k, _OUTPUT), h * C[k])
    return h


@routine
def _forward_trial(
    u: Array,
    step: Array,
    rates: Array,
    B: Array,
    C: Array,
    skips: Array,
    checkpoints: Array,
    y: Array,
    last: Array,
) -> None:
    (features, length), states = u.shape, len(B)
    state, at = scratch(states, padded(features)), scratch(SPAN, _D_DT)
    for first in range(0, features, LANES):
        width = min(LANES, features - first)
        for start in range(0, length, SPAN):
            count, skip = min(SPAN, length - start), load(skips, (0, first))
            _gather(step, first, start, at, _DT)
            _gather(u, first, start, at, _VALUE)
            for k in range(count):
                value = load(at, (k, _VALUE))
                store(at, (k, _DRIVE), value * load(at, (k, _DT)))
                store(at, (k, _OUTPUT), value * skip)

            end, is_tame = start + count, _is_tame(at, count, rates, first)
            ahead = first * length + end if end < length else (first + width) * length
            for n in range(states):
                _ask_for((u, step, y), ahead, n, states)
                h, rate = load(state, (n, first)), load(rates, (n, first)) * _LOG2_E
                store(checkpoints, (start // SPAN, n, first), h)
                into, out_of = B[n, start:end], C[n, start:end]
                if is_tame:  # LLVM does not move this test out of the loop by itself
                    store(state, (n, first), _advance(at, h, rate, into, out_of, True))
                else:
                    store(state, (n, first), _advance(at, h, rate, into, out_of, False))
            transpose(at, (0, _OUTPUT), (count, width), y, (first, start))
    transpose(state, (0, 0), (states, features), last, (0, 0))


@kernel
def _forward(
    share: Share,
    u: Array,  # (batch, features, length)
    step: Array,  # Δ, like u
    A: Array,  # (features, states)
    B: Array,  # (batch, states, length)
    C: Array,  # like B
    D: Array,  # (features, 1)
    checkpoints: Array,  # out (batch, spans, states, features in whole vectors)
    y: Array,  # out, like u
    last: Array,  # out (batch, features, states)
) -> None:
    rates, skips = _across_lanes(A), _across_lanes(D)
    for b in thread_range(share, len(u)):
        _forward_trial(u[b], step[b], rates, B[b], C[b], skips, checkpoints[b], y[b], last[b])


@inlined
def _recompute(
    at: Array, slot: int, h: Vector, rate: Vector, B: Array, d_C: Array, is_tame: bool
) -> None:
    for k in range(len(B)):
        decay = _decay(load(at, (k, _DT)), rate, is_tame)
        store(at, (k, slot + _DECAY), decay)
        store(at, (k, slot + _BEFORE), h)
        h = fused(decay, h, load(at, (k, _DRIVE)) * B[k])
        fold_product(d_C, (k * REGISTER,), h, load(at, (k, _OUTPUT)))


@inlined
def _reverse(
    at: Array,
    steps: Pair,  # the first, and how many
    corner: Pair,  # the first of two states, and of the features
    rates: Array,
    B: Array,
    C: Array,
    d_B: Array,
    d_states: Array,
    d_rates: Array,
) -> None:
    """Two states at once, h and g: for one, the loads would take longer than the arithmetic."""
    (start, count), (n, first), m = steps, corner, corner[0] + 1
    d_h, d_g = load(d_states, (n, first)), load(d_states, (m, first))
    rate, other = load(rates, (n, first)), load(rates, (m, first))
    d_rate = d_other = splat(0.0)
    for back in range(count - 1, -1, -1):
        k, t = np.uint64(back), np.uint64(start + back)
        d_output = load(at, (k, _OUTPUT))
        d_h, d_g = d_h + d_output * C[n, t], d_g + d_output * C[m, t]
        drive = load(at, (k, _DRIVE))
        fold_product(d_B, (n, back * REGISTER), d_h, drive)
        fold_product(d_B, (m, back * REGISTER), d_g, drive)
        store(at, (k, _D_DRIVE), load(at, (k, _D_DRIVE)) + d_h * B[n, t] + d_g * B[m, t])
        d_h, d_g = d_h * load(at, (k, _DECAY)), d_g * load(at, (k, _SECOND + _DECAY))
        one, two = d_h * load(at, (k, _BEFORE)), d_g * load(at, (k, _SECOND + _BEFORE))
        dt = load(at, (k, _DT))
        d_rate, d_other = d_rate + one * dt, d_other + two * dt
        store(at, (k, _D_DT), load(at, (k, _D_DT)) + one * rate + two * other)
    store(d_states, (n, first), d_h)
    store(d_states, (m, first), d_g)
    accumulate(d_rates, (n, first), d_rate)
    accumulate(d_rates, (m, first), d_other)


@inlined
def _sum_lanes(folded: Array, out: Array, start: int, count: int) -> None:
    """It leaves zeros in ``folded``."""
    for n in range(len(out)):
        for k in range(0, count, LANES):
            store(folded, (n, k), totals(folded, (n, k * REGISTER)))
        sums = folded[n]
        copy(sums[:count], out[n, start:])
        for k in range(0, len(sums), LANES):
            store(sums, (k,), splat(0.0))


@routine
def _backward_trial(
    u: Array,
    step: Array,
    rates: Array,
    B: Array,
    C: Array,
    skips: Array,
    checkpoints: Array,
    d_y: Array,
    d_u: Array,
    d_step: Array,
    d_A: Array,
    d_B: Array,
    d_C: Array,
    d_D: Array,
) -> None:
    (features, length), (states, lanes) = u.shape, rates.shape
    d_states, d_rates, d_skips = scratch(states, lanes), scratch(states, lanes), scratch(1, lanes)
    d_into, d_out_of, at = scratch(states, _FOLDED), scratch(states, _FOLDED), scratch(SPAN, _END)
    for span in range(len(checkpoints) - 1, -1, -1):
        start = span * SPAN
        count = min(SPAN, length - start)
        for first in range(0, features, LANES):
            width = min(LANES, features - first)
            _gather(step, first, start, at, _DT)
            _gather(u, first, start, at, _VALUE)
            _gather(d_y, first, start, at, _OUTPUT)
            for k in range(count):
                store(at, (k, _DRIVE), load(at, (k, _DT)) * load(at, (k, _VALUE)))
                store(at, (k, _D_DT), splat(0.0))
                store(at, (k, _D_DRIVE), splat(0.0))

            is_tame, ahead = _is_tame(at, count, rates, first), (first + width) * length + start
            if first + width == features:  # the span before, or the next trial's last
                ahead = start - SPAN if span else u.size + (len(checkpoints) - 1) * SPAN
            for n in range(states):
                _ask_for((u, step, d_y, d_u, d_step), ahead, n, states)
                prefetch(checkpoints, ((span - 1) * states + n) * rates.shape[1] + first)
                rate, h = load(rates, (n, first)), load(checkpoints, (span, n, first))
                into, slot = B[n, start : start + count], n % 2 * _SECOND
                if is_tame:
                    _recompute(at, slot, h, rate * _LOG2_E, into, d_out_of[n], True)
                else:
                    _recompute(at, slot, h, rate * _LOG2_E, into, d_out_of[n], False)
                if slot:
                    pair = n - 1, first
                    _reverse(at, (start, count), pair, rates, B, C, d_into, d_states, d_rates)

            skip, d_skip = load(skips, (0, first)), load(d_skips, (0, first))
            for k in range(count):  # u's gradient replaces it
                value, d_output = load(at, (k, _VALUE)), load(at, (k, _OUTPUT))
                d_drive, d_skip = load(at, (k, _D_DRIVE)), d_skip + d_output * value
                store(at, (k, _VALUE), d_drive * load(at, (k, _DT)) + d_output * skip)
                accumulate(at, (k, _D_DT), d_drive * value)
            store(d_skips, (0, first), d_skip)
            transpose(at, (0, _VALUE), (count, width), d_u, (first, start))
            transpose(at, (0, _D_DT), (count, width), d_step, (first, start))
        for folded, summed in ((d_into, d_B), (d_out_of, d_C)):
            _sum_lanes(folded, summed, start, count)
    transpose(d_rates, (0, 0), (states, features), d_A, (0, 0))
    transpose(d_skips, (0, 0), (1, features), d_D, (0, 0))


@kernel
def _backward(
    share: Share,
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
    rates, skips = _across_lanes(A), _across_lanes(D)
    for b in thread_range(share, len(u)):
        _backward_trial(
            u[b], step[b], rates, B[b], C[b], skips, checkpoints[b],
            d_y[b], d_u[b], d_step[b], d_A[b], d_B[b], d_C[b], d_D[b],
        )  # fmt: skip


def empty_checkpoints(u: Tensor, A: Tensor) -> Tensor:
    (batch, features, length), states = u.shape, A.shape[1]
    return u.new_empty(batch, (length + SPAN - 1) // SPAN, states, padded(features))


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
    if A.shape[1] % 2:  # the kernel takes the states in pairs
        B, C, checkpoints = (F.pad(tensor, (0, 0, 0, 1)) for tensor in (B, C, checkpoints))
        d_u, d_step, *wider, d_D = backward(u, step, F.pad(A, (0, 1)), B, C, D, checkpoints, d_y)
        return d_u, d_step, *(tensor.narrow_copy(1, 0, A.shape[1]) for tensor in wider), d_D
    d_u, d_step = torch.empty_like(u), torch.empty_like(step)
    d_B, d_C = torch.empty_like(B), torch.empty_like(C)
    d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), len(D), 1)
    _backward(u, step, A, B, C, D.view(-1, 1), checkpoints, d_y, d_u, d_step, d_A, d_B, d_C, d_D)
    return d_u, d_step, d_A.sum(dim=0), d_B, d_C, d_D.sum(dim=(0, 2))
