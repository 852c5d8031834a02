"""The selective scan on a CPU: one trial per thread, and one feature per SIMD lane.

Arrays have mamba-ssm's layout. Each tile of LANES features and SPAN steps is transposed into a
small scratch array, the record, when it is needed: transposing a whole tensor would cost as much
as the scan itself.
"""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pa_tcnet.kernels.simd.memory import (
    CACHE_LINE,
    accumulate_product,
    copy,
    horizontal_sums,
    prefetch,
)
from physioprior.kernels.launch import inline_routine, kernel
from physioprior.kernels.simd.exponentials import LOG2_E, MAX_EXPONENT, exp2, exp2_of_product
from physioprior.kernels.simd.memory import accumulate, load, padded, scratch, store
from physioprior.kernels.simd.transposing import Pair, transpose
from physioprior.kernels.simd.vector import (
    LANES,
    REGISTER,
    Array,
    Vector,
    copysign,
    fma,
    horizontal_sum,
    inlined,
    maximum,
    splat,
)
from physioprior.kernels.threading import ThreadShare, thread_range

# The forward pass keeps the state every SPAN steps, and the backward pass recomputes from there.
SPAN = 12 if LANES > 16 else 32
# The record has one row per step, and fits the L1 cache. These are its column offsets: Δ, Δu, the
# output or its gradient, and u. The backward pass adds the gradients of Δ and Δu, and exp(ΔA) and
# hₜ₋₁ for each of two states.
_DT, _DRIVE, _OUTPUT, _VALUE, _D_DT, _D_DRIVE, _DECAY, _PREVIOUS = range(0, 8 * LANES, LANES)
_SECOND_STATE = 2 * LANES  # offset from the first state's columns to the second state's
_RECORD_WIDTH = 10 * LANES
# Size of one state's gradient of B or C in a span, before the lanes of a register are summed
_FOLDED = padded(SPAN) * REGISTER


@inline_routine
def _features_to_lanes(weights: Array) -> Array:
    """(features, n) → (n, whole vectors), with zeros past the last feature."""
    lanes = scratch(weights.shape[1], padded(len(weights)))
    transpose(weights, (0, 0), weights.shape, lanes, (0, 0))
    return lanes


@inlined
def _load_tile(trial: Array, first_feature: int, start: int, record: Array, column: int) -> None:
    """Put a tile in a column of the record, with zeros past the last feature."""
    width, count = min(LANES, len(trial) - first_feature), min(SPAN, trial.shape[1] - start)
    if width < LANES:
        for k in range(SPAN):
            store(record, (k, column), splat(0.0))
    transpose(trial, (first_feature, start), (width, count), record, (0, column))


@inlined
def _max_abs(rows: Array, count: int, column: int) -> Vector:
    largest = splat(0.0)
    for row in range(count):
        largest = maximum(largest, copysign(load(rows, (row, column)), 1.0))
    return largest


@inlined
def _exponents_in_range(record: Array, count: int, rates: Array, first_feature: int) -> bool:
    """Whether all exponents of the decays are small enough to need no clamping."""
    largest = _max_abs(record, count, _DT) * _max_abs(rates, len(rates), first_feature) * LOG2_E
    return horizontal_sum(maximum(largest - (MAX_EXPONENT - 1), 0.0)) == 0


@inlined
def _decay(dt: Vector, rate: Vector, in_range: bool) -> Vector:
    return exp2_of_product(dt, rate) if in_range else exp2(dt * rate)


@inlined
def _prefetch_tile(trials: tuple[Array, ...], corner: int, n: int, states: int) -> None:
    """Prefetch state n's part of the tile that starts at the flat index ``corner``."""
    for row in range(n, LANES, states):
        for step in range(0, SPAN + 1, CACHE_LINE):
            for trial in trials:
                prefetch(trial, corner + row * trials[0].shape[1] + step)


@inlined
def _advance_state(
    record: Array, h: Vector, rate: Vector, B: Array, C: Array, in_range: bool
) -> Vector:
    for k in range(len(B)):
        decay = _decay(load(record, (k, _DT)), rate, in_range)
        h = fma(decay, h, load(record, (k, _DRIVE)) * B[k])
        accumulate(record, (k, _OUTPUT), h * C[k])
    return h


@inline_routine
def _forward_trial(
    u: Array,
    step: Array,
    rates: Array,
    B: Array,
    C: Array,
    skips: Array,
    checkpoints: Array,
    y: Array,
    last_state: Array,
) -> None:
    features, length = u.shape
    states = len(B)
    state = scratch(states, padded(features))
    record = scratch(SPAN, _D_DT)  # without the columns of the backward pass
    for first_feature in range(0, features, LANES):
        width = min(LANES, features - first_feature)
        for start in range(0, length, SPAN):
            count, skip = min(SPAN, length - start), load(skips, (0, first_feature))
            _load_tile(step, first_feature, start, record, _DT)
            _load_tile(u, first_feature, start, record, _VALUE)
            for k in range(count):
                value = load(record, (k, _VALUE))
                store(record, (k, _DRIVE), value * load(record, (k, _DT)))
                store(record, (k, _OUTPUT), value * skip)

            end = start + count
            in_range = _exponents_in_range(record, count, rates, first_feature)
            next_tile = (
                first_feature * length + end if end < length else (first_feature + width) * length
            )
            for n in range(states):
                _prefetch_tile((u, step, y), next_tile, n, states)
                h, rate = load(state, (n, first_feature)), load(rates, (n, first_feature)) * LOG2_E
                store(checkpoints, (start // SPAN, n, first_feature), h)
                B_span, C_span = B[n, start:end], C[n, start:end]
                if in_range:  # LLVM does not move this test out of the loop by itself
                    h = _advance_state(record, h, rate, B_span, C_span, True)
                else:
                    h = _advance_state(record, h, rate, B_span, C_span, False)
                store(state, (n, first_feature), h)
            transpose(record, (0, _OUTPUT), (count, width), y, (first_feature, start))
    transpose(state, (0, 0), (states, features), last_state, (0, 0))


@kernel
def _forward(
    share: ThreadShare,
    u: Array,  # (batch, features, length)
    step: Array,  # Δ, like u
    A: Array,  # (features, states)
    B: Array,  # (batch, states, length)
    C: Array,  # like B
    D: Array,  # (features, 1)
    checkpoints: Array,  # out (batch, spans, states, features in whole vectors)
    y: Array,  # out, like u
    last_state: Array,  # out (batch, features, states)
) -> None:
    rates, skips = _features_to_lanes(A), _features_to_lanes(D)
    for b in thread_range(share, len(u)):
        _forward_trial(u[b], step[b], rates, B[b], C[b], skips, checkpoints[b], y[b], last_state[b])


@inlined
def _recompute_state(
    record: Array, slot: int, h: Vector, rate: Vector, B: Array, d_C: Array, in_range: bool
) -> None:
    for k in range(len(B)):
        decay = _decay(load(record, (k, _DT)), rate, in_range)
        store(record, (k, slot + _DECAY), decay)
        store(record, (k, slot + _PREVIOUS), h)
        h = fma(decay, h, load(record, (k, _DRIVE)) * B[k])
        accumulate_product(d_C, (k * REGISTER,), h, load(record, (k, _OUTPUT)))


@inlined
def _backward_state_pair(
    record: Array,
    steps: Pair,  # the first step, and the number of steps
    corner: Pair,  # the first of the two states, and the first feature
    rates: Array,
    B: Array,
    C: Array,
    d_B: Array,
    d_states: Array,
    d_rates: Array,
) -> None:
    """Backpropagate through two states, h and g. With only one, loads would limit the speed."""
    start, count = steps
    n, first_feature = corner
    m = n + 1
    d_h, d_g = load(d_states, (n, first_feature)), load(d_states, (m, first_feature))
    rate_h, rate_g = load(rates, (n, first_feature)), load(rates, (m, first_feature))
    d_rate_h = d_rate_g = splat(0.0)
    for back in range(count - 1, -1, -1):
        k, t = np.uint64(back), np.uint64(start + back)
        d_output = load(record, (k, _OUTPUT))
        d_h, d_g = d_h + d_output * C[n, t], d_g + d_output * C[m, t]
        drive = load(record, (k, _DRIVE))
        accumulate_product(d_B, (n, back * REGISTER), d_h, drive)
        accumulate_product(d_B, (m, back * REGISTER), d_g, drive)
        store(record, (k, _D_DRIVE), load(record, (k, _D_DRIVE)) + d_h * B[n, t] + d_g * B[m, t])
        d_h, d_g = d_h * load(record, (k, _DECAY)), d_g * load(record, (k, _SECOND_STATE + _DECAY))
        d_exponent_h = d_h * load(record, (k, _PREVIOUS))
        d_exponent_g = d_g * load(record, (k, _SECOND_STATE + _PREVIOUS))
        dt = load(record, (k, _DT))
        d_rate_h, d_rate_g = d_rate_h + d_exponent_h * dt, d_rate_g + d_exponent_g * dt
        d_dt = load(record, (k, _D_DT)) + d_exponent_h * rate_h + d_exponent_g * rate_g
        store(record, (k, _D_DT), d_dt)
    store(d_states, (n, first_feature), d_h)
    store(d_states, (m, first_feature), d_g)
    accumulate(d_rates, (n, first_feature), d_rate_h)
    accumulate(d_rates, (m, first_feature), d_rate_g)


@inlined
def _sum_lanes(folded: Array, out: Array, start: int, count: int) -> None:
    """Sum the lanes of ``folded`` into a span of ``out``, and reset ``folded`` to zero."""
    for n in range(len(out)):
        for k in range(0, count, LANES):
            store(folded, (n, k), horizontal_sums(folded, (n, k * REGISTER)))
        sums = folded[n]
        copy(sums[:count], out[n, start:])
        for k in range(0, len(sums), LANES):
            store(sums, (k,), splat(0.0))


@inline_routine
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
    features, length = u.shape
    states, lanes = rates.shape
    d_states, d_rates, d_skips = scratch(states, lanes), scratch(states, lanes), scratch(1, lanes)
    d_B_lanes, d_C_lanes = scratch(states, _FOLDED), scratch(states, _FOLDED)
    record = scratch(SPAN, _RECORD_WIDTH)
    for span in range(len(checkpoints) - 1, -1, -1):
        start = span * SPAN
        count = min(SPAN, length - start)
        for first_feature in range(0, features, LANES):
            width = min(LANES, features - first_feature)
            _load_tile(step, first_feature, start, record, _DT)
            _load_tile(u, first_feature, start, record, _VALUE)
            _load_tile(d_y, first_feature, start, record, _OUTPUT)
            for k in range(count):
                store(record, (k, _DRIVE), load(record, (k, _DT)) * load(record, (k, _VALUE)))
                store(record, (k, _D_DT), splat(0.0))
                store(record, (k, _D_DRIVE), splat(0.0))

            in_range = _exponents_in_range(record, count, rates, first_feature)
            next_tile = (first_feature + width) * length + start
            if first_feature + width == features:  # the previous span, or the next trial's last
                next_tile = start - SPAN if span else u.size + (len(checkpoints) - 1) * SPAN
            for n in range(states):
                _prefetch_tile((u, step, d_y, d_u, d_step), next_tile, n, states)
                prefetch(checkpoints, ((span - 1) * states + n) * rates.shape[1] + first_feature)
                rate = load(rates, (n, first_feature))
                h = load(checkpoints, (span, n, first_feature))
                B_span, slot = B[n, start : start + count], n % 2 * _SECOND_STATE
                if in_range:
                    _recompute_state(record, slot, h, rate * LOG2_E, B_span, d_C_lanes[n], True)
                else:
                    _recompute_state(record, slot, h, rate * LOG2_E, B_span, d_C_lanes[n], False)
                if slot:  # the second state of a pair
                    pair = n - 1, first_feature
                    _backward_state_pair(
                        record, (start, count), pair, rates, B, C, d_B_lanes, d_states, d_rates
                    )

            skip, d_skip = load(skips, (0, first_feature)), load(d_skips, (0, first_feature))
            for k in range(count):  # the gradient of u overwrites u in the record
                value, d_output = load(record, (k, _VALUE)), load(record, (k, _OUTPUT))
                d_drive, d_skip = load(record, (k, _D_DRIVE)), d_skip + d_output * value
                store(record, (k, _VALUE), d_drive * load(record, (k, _DT)) + d_output * skip)
                accumulate(record, (k, _D_DT), d_drive * value)
            store(d_skips, (0, first_feature), d_skip)
            transpose(record, (0, _VALUE), (count, width), d_u, (first_feature, start))
            transpose(record, (0, _D_DT), (count, width), d_step, (first_feature, start))
        for folded, summed in ((d_B_lanes, d_B), (d_C_lanes, d_C)):
            _sum_lanes(folded, summed, start, count)
    transpose(d_rates, (0, 0), (states, features), d_A, (0, 0))
    transpose(d_skips, (0, 0), (1, features), d_D, (0, 0))


@kernel
def _backward(
    share: ThreadShare,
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
    rates, skips = _features_to_lanes(A), _features_to_lanes(D)
    for b in thread_range(share, len(u)):
        _backward_trial(
            u[b], step[b], rates, B[b], C[b], skips, checkpoints[b],
            d_y[b], d_u[b], d_step[b], d_A[b], d_B[b], d_C[b], d_D[b],
        )  # fmt: skip


def empty_checkpoints(u: Tensor, A: Tensor) -> Tensor:
    batch, features, length = u.shape
    states = A.shape[1]
    return u.new_empty(batch, (length + SPAN - 1) // SPAN, states, padded(features))


def forward(
    u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor
) -> tuple[Tensor, ...]:
    y = u.new_empty(u.shape)
    last_state = u.new_empty(len(u), *A.shape)
    checkpoints = empty_checkpoints(u, A)
    _forward(u, step, A, B, C, D.view(-1, 1), checkpoints, y, last_state)
    return y, last_state, checkpoints


def backward(*saved: Tensor) -> tuple[Tensor, ...]:
    u, step, A, B, C, D, checkpoints, d_y = saved
    if A.shape[1] % 2:  # the kernel takes the states in pairs
        B, C, checkpoints = (F.pad(tensor, (0, 0, 0, 1)) for tensor in (B, C, checkpoints))
        d_u, d_step, *padded_gradients, d_D = backward(
            u, step, F.pad(A, (0, 1)), B, C, D, checkpoints, d_y
        )
        return (
            d_u,
            d_step,
            *(tensor.narrow_copy(1, 0, A.shape[1]) for tensor in padded_gradients),
            d_D,
        )
    d_u, d_step = torch.empty_like(u), torch.empty_like(step)
    d_B, d_C = torch.empty_like(B), torch.empty_like(C)
    d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), len(D), 1)
    _backward(u, step, A, B, C, D.view(-1, 1), checkpoints, d_y, d_u, d_step, d_A, d_B, d_C, d_D)
    return d_u, d_step, d_A.sum(dim=0), d_B, d_C, d_D.sum(dim=(0, 2))
