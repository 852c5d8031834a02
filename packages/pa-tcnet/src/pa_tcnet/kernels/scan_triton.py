"""The selective scan on a GPU: a program for each trial and block of features.

It scans a span of steps in parallel, and carries the state from span to span. The backward pass
recomputes a span from its checkpoint. Tiles are (features, states, steps). Sums over programs are
left to torch, so no result depends on their order.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from pa_tcnet.kernels.layouts import GPU_SPAN
from physioprior.kernels import gpu

_TILE = 2048  # values that a program's registers hold several of


@triton.jit
def _then(
    decay: tl.tensor, state: tl.tensor, later_decay: tl.tensor, later_state: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    return decay * later_decay, later_decay * state + later_state


@triton.jit
def _span(rows: tl.tensor, are_real: tl.tensor, t: tl.tensor, length: int) -> tl.tensor:
    """(rows, steps). Past the end Δ is 0, which leaves the state as it is."""
    return tl.load(rows[:, None] + t[None, :], are_real[:, None] & (t < length)[None, :], other=0.0)


@triton.jit
def _put(
    rows: tl.tensor, are_real: tl.tensor, t: tl.tensor, length: int, values: tl.tensor
) -> None:
    tl.store(rows[:, None] + t[None, :], values, are_real[:, None] & (t < length)[None, :])


@triton.jit
def _states(start: tl.tensor, rates: tl.tensor, dt: tl.tensor, added: tl.tensor) -> tl.tensor:
    decays, h = tl.associative_scan((tl.exp(dt[:, None, :] * rates), added), 2, _then)
    return h + decays * start[:, :, None]


@triton.jit
def _at_step(tile: tl.tensor, step: tl.constexpr, SPAN: tl.constexpr) -> tl.tensor:
    return tl.sum(tl.where(tl.arange(0, SPAN)[None, None, :] == step, tile, 0.0), 2)


@triton.jit
def _forward(
    u: tl.tensor, step: tl.tensor, A: tl.tensor, B: tl.tensor, C: tl.tensor, D: tl.tensor,
    y: tl.tensor, last: tl.tensor, checkpoints: tl.tensor, features: int, states: int, length: int,
    FEATURES: tl.constexpr, STATES: tl.constexpr, SPAN: tl.constexpr,
) -> None:  # fmt: skip
    trial, spans = tl.program_id(0).to(tl.int64), tl.cdiv(length, SPAN)
    d, n = tl.program_id(1) * FEATURES + tl.arange(0, FEATURES), tl.arange(0, STATES)
    is_d, is_n = d < features, n < states
    pair, is_pair = d[:, None] * states + n[None, :], is_d[:, None] & is_n[None, :]
    row_d, row_n = (trial * features + d) * length, (trial * states + n) * length
    rates = tl.load(A + pair, is_pair, other=0.0)[:, :, None]
    skip = tl.load(D + d, is_d, other=0.0)[:, None]

    state = tl.zeros((FEATURES, STATES), tl.float32)
    for span in range(spans):
        tl.store(checkpoints + (trial * spans + span) * features * states + pair, state, is_pair)
        t = span * SPAN + tl.arange(0, SPAN)
        value, dt = _span(u + row_d, is_d, t, length), _span(step + row_d, is_d, t, length)
        into, out_of = _span(B + row_n, is_n, t, length), _span(C + row_n, is_n, t, length)
        h = _states(state, rates, dt, (dt * value)[:, None, :] * into[None, :, :])
        _put(y + row_d, is_d, t, length, tl.sum(h * out_of[None, :, :], 1) + skip * value)
        state = _at_step(h, SPAN - 1, SPAN)
    tl.store(last + trial * features * states + pair, state, is_pair)


@triton.jit
def _backward(
    u: tl.tensor, step: tl.tensor, A: tl.tensor, B: tl.tensor, C: tl.tensor, D: tl.tensor,
    checkpoints: tl.tensor, d_y: tl.tensor,
    d_u: tl.tensor, d_step: tl.tensor, d_A: tl.tensor,
    d_B: tl.tensor, d_C: tl.tensor, d_D: tl.tensor,
    features: int, states: int, length: int,
    FEATURES: tl.constexpr, STATES: tl.constexpr, SPAN: tl.constexpr,
) -> None:  # fmt: skip
    trial, spans = tl.program_id(0).to(tl.int64), tl.cdiv(length, SPAN)
    d, n = tl.program_id(1) * FEATURES + tl.arange(0, FEATURES), tl.arange(0, STATES)
    is_d, is_n = d < features, n < states
    pair, is_pair = d[:, None] * states + n[None, :], is_d[:, None] & is_n[None, :]
    row_d, row_n = (trial * features + d) * length, (trial * states + n) * length
    program_row_n = ((trial * tl.num_programs(1) + tl.program_id(1)) * states + n) * length
    rates = tl.load(A + pair, is_pair, other=0.0)[:, :, None]
    skip = tl.load(D + d, is_d, other=0.0)[:, None]

    d_next = tl.zeros((FEATURES, STATES), tl.float32)  # of the first state of the next span
    d_rates, d_skip = tl.zeros((FEATURES, STATES), tl.float32), tl.zeros((FEATURES,), tl.float32)
    for done in range(spans):
        span = spans - 1 - done
        t = span * SPAN + tl.arange(0, SPAN)
        d_out, out_of = _span(d_y + row_d, is_d, t, length), _span(C + row_n, is_n, t, length)
        # A state's gradient comes back through the decay of the step after it.
        leaks = tl.exp(_span(step + row_d, is_d, t + 1, length)[:, None, :] * rates)
        seen = d_out[:, None, :] * out_of[None, :, :]
        leaks, d_h = tl.associative_scan((leaks, seen), 2, _then, reverse=True)
        d_h += leaks * d_next[:, :, None]
        d_next = _at_step(d_h, 0, SPAN)

        value, dt = _span(u + row_d, is_d, t, length), _span(step + row_d, is_d, t, length)
        into, drive = _span(B + row_n, is_n, t, length)[None, :, :], (dt * value)[:, None, :]
        place = checkpoints + (trial * spans + span) * features * states + pair
        h = _states(tl.load(place, is_pair, other=0.0), rates, dt, drive * into)
        _put(d_C + program_row_n, is_n, t, length, tl.sum(h * d_out[:, None, :], 0))
        _put(d_B + program_row_n, is_n, t, length, tl.sum(d_h * drive, 0))
        d_exponent, d_drive = d_h * (h - drive * into), tl.sum(d_h * into, 1)
        _put(d_u + row_d, is_d, t, length, d_drive * dt + d_out * skip)
        _put(d_step + row_d, is_d, t, length, d_drive * value + tl.sum(d_exponent * rates, 1))
        d_rates += tl.sum(d_exponent * dt[:, None, :], 2)
        d_skip += tl.sum(d_out * value, 1)
    tl.store(d_A + trial * features * states + pair, d_rates, is_pair)
    tl.store(d_D + trial * features + d, d_skip, is_d)


def _tiling(u: Tensor, A: Tensor) -> tuple[tuple[int, int], dict[str, int]]:
    features, states = (triton.next_power_of_2(size) for size in A.shape)
    features = min(features, max(_TILE // (states * GPU_SPAN), 1))
    constants = {"FEATURES": features, "STATES": states, "SPAN": GPU_SPAN, "num_warps": 8}
    return (len(u), triton.cdiv(len(A), features)), constants


def forward(
    u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor
) -> tuple[Tensor, ...]:
    (grid, constants), length = _tiling(u, A), u.shape[2]
    checkpoints = u.new_empty(len(u), triton.cdiv(length, GPU_SPAN), *A.shape)
    outputs = torch.empty_like(u), u.new_empty(len(u), *A.shape), checkpoints
    gpu.launch(_forward, grid, u, step, A, B, C, D, *outputs, *A.shape, length, **constants)
    return outputs


def backward(u: Tensor, step: Tensor, A: Tensor, *rest: Tensor) -> tuple[Tensor, ...]:
    """``rest`` is B, C, D, the checkpoints and y's gradient."""
    (grid, constants), length = _tiling(u, A), u.shape[2]
    d_u, d_step = torch.empty_like(u), torch.empty_like(u)
    d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), len(A))
    d_B, d_C = (u.new_empty(*grid, A.shape[1], length) for _ in range(2))
    parts = d_u, d_step, d_A, d_B, d_C, d_D
    gpu.launch(_backward, grid, u, step, A, *rest, *parts, *A.shape, length, **constants)
    return d_u, d_step, d_A.sum(dim=0), d_B.sum(dim=1), d_C.sum(dim=1), d_D.sum(dim=0)
