"""The selective scan on a GPU: one Triton program for each trial and block of features.

A program scans a span of steps in parallel, and carries the state from span to span. The backward
pass recomputes a span from its checkpoint. Tiles are (features, states, steps). Torch does the sums
over programs, so no result depends on the order in which they run.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from pa_tcnet.kernels.layouts import GPU_SPAN
from physioprior.kernels import gpu

_TILE_SIZE = 2048  # values per tile; a program keeps several tiles in its registers


@triton.jit
def _compose_steps(
    decay: tl.tensor, state: tl.tensor, later_decay: tl.tensor, later_state: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    return decay * later_decay, later_decay * state + later_state


@triton.jit
def _load_span(rows: tl.tensor, row_mask: tl.tensor, t: tl.tensor, length: int) -> tl.tensor:
    """Load (rows, steps). Past the end Δ is 0, which leaves the state unchanged."""
    return tl.load(rows[:, None] + t[None, :], row_mask[:, None] & (t < length)[None, :], other=0.0)


@triton.jit
def _store_span(
    rows: tl.tensor, row_mask: tl.tensor, t: tl.tensor, length: int, values: tl.tensor
) -> None:
    tl.store(rows[:, None] + t[None, :], values, row_mask[:, None] & (t < length)[None, :])


@triton.jit
def _scan_span(start: tl.tensor, rates: tl.tensor, dt: tl.tensor, added: tl.tensor) -> tl.tensor:
    decays, h = tl.associative_scan((tl.exp(dt[:, None, :] * rates), added), 2, _compose_steps)
    return h + decays * start[:, :, None]


@triton.jit
def _at_step(tile: tl.tensor, step: tl.constexpr, SPAN: tl.constexpr) -> tl.tensor:
    return tl.sum(tl.where(tl.arange(0, SPAN)[None, None, :] == step, tile, 0.0), 2)


@triton.jit
def _forward(
    u: tl.tensor, step: tl.tensor, A: tl.tensor, B: tl.tensor, C: tl.tensor, D: tl.tensor,
    y: tl.tensor, last_state: tl.tensor, checkpoints: tl.tensor,
    features: int, states: int, length: int,
    FEATURES: tl.constexpr, STATES: tl.constexpr, SPAN: tl.constexpr,
) -> None:  # fmt: skip
    trial, spans = tl.program_id(0).to(tl.int64), tl.cdiv(length, SPAN)
    d, n = tl.program_id(1) * FEATURES + tl.arange(0, FEATURES), tl.arange(0, STATES)
    d_mask, n_mask = d < features, n < states
    pair, pair_mask = d[:, None] * states + n[None, :], d_mask[:, None] & n_mask[None, :]
    row_d, row_n = (trial * features + d) * length, (trial * states + n) * length
    rates = tl.load(A + pair, pair_mask, other=0.0)[:, :, None]
    skip = tl.load(D + d, d_mask, other=0.0)[:, None]

    state = tl.zeros((FEATURES, STATES), tl.float32)
    for span in range(spans):
        tl.store(checkpoints + (trial * spans + span) * features * states + pair, state, pair_mask)
        t = span * SPAN + tl.arange(0, SPAN)
        value = _load_span(u + row_d, d_mask, t, length)
        dt = _load_span(step + row_d, d_mask, t, length)
        B_span = _load_span(B + row_n, n_mask, t, length)
        C_span = _load_span(C + row_n, n_mask, t, length)
        h = _scan_span(state, rates, dt, (dt * value)[:, None, :] * B_span[None, :, :])
        _store_span(y + row_d, d_mask, t, length, tl.sum(h * C_span[None, :, :], 1) + skip * value)
        state = _at_step(h, SPAN - 1, SPAN)
    tl.store(last_state + trial * features * states + pair, state, pair_mask)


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
    d_mask, n_mask = d < features, n < states
    pair, pair_mask = d[:, None] * states + n[None, :], d_mask[:, None] & n_mask[None, :]
    row_d, row_n = (trial * features + d) * length, (trial * states + n) * length
    program_row_n = ((trial * tl.num_programs(1) + tl.program_id(1)) * states + n) * length
    rates = tl.load(A + pair, pair_mask, other=0.0)[:, :, None]
    skip = tl.load(D + d, d_mask, other=0.0)[:, None]

    d_next = tl.zeros((FEATURES, STATES), tl.float32)  # of the first state of the next span
    d_rates, d_skip = tl.zeros((FEATURES, STATES), tl.float32), tl.zeros((FEATURES,), tl.float32)
    for done in range(spans):
        span = spans - 1 - done
        t = span * SPAN + tl.arange(0, SPAN)
        d_out = _load_span(d_y + row_d, d_mask, t, length)
        C_span = _load_span(C + row_n, n_mask, t, length)
        # A state's gradient comes back through the decay of the step after it.
        next_decays = tl.exp(_load_span(step + row_d, d_mask, t + 1, length)[:, None, :] * rates)
        d_from_output = d_out[:, None, :] * C_span[None, :, :]
        next_decays, d_h = tl.associative_scan(
            (next_decays, d_from_output), 2, _compose_steps, reverse=True
        )
        d_h += next_decays * d_next[:, :, None]
        d_next = _at_step(d_h, 0, SPAN)

        value = _load_span(u + row_d, d_mask, t, length)
        dt = _load_span(step + row_d, d_mask, t, length)
        B_span = _load_span(B + row_n, n_mask, t, length)[None, :, :]
        drive = (dt * value)[:, None, :]
        checkpoint = checkpoints + (trial * spans + span) * features * states + pair
        h = _scan_span(tl.load(checkpoint, pair_mask, other=0.0), rates, dt, drive * B_span)
        _store_span(d_C + program_row_n, n_mask, t, length, tl.sum(h * d_out[:, None, :], 0))
        _store_span(d_B + program_row_n, n_mask, t, length, tl.sum(d_h * drive, 0))
        d_exponent, d_drive = d_h * (h - drive * B_span), tl.sum(d_h * B_span, 1)
        _store_span(d_u + row_d, d_mask, t, length, d_drive * dt + d_out * skip)
        _store_span(
            d_step + row_d, d_mask, t, length, d_drive * value + tl.sum(d_exponent * rates, 1)
        )
        d_rates += tl.sum(d_exponent * dt[:, None, :], 2)
        d_skip += tl.sum(d_out * value, 1)
    tl.store(d_A + trial * features * states + pair, d_rates, pair_mask)
    tl.store(d_D + trial * features + d, d_skip, d_mask)


def _tiling(u: Tensor, A: Tensor) -> tuple[tuple[int, int], dict[str, int]]:
    features, states = (triton.next_power_of_2(size) for size in A.shape)
    features = min(features, max(_TILE_SIZE // (states * GPU_SPAN), 1))
    constants = {"FEATURES": features, "STATES": states, "SPAN": GPU_SPAN, "num_warps": 8}
    return (len(u), triton.cdiv(len(A), features)), constants


def forward(
    u: Tensor, step: Tensor, A: Tensor, B: Tensor, C: Tensor, D: Tensor
) -> tuple[Tensor, ...]:
    grid, constants = _tiling(u, A)
    length = u.shape[2]
    checkpoints = u.new_empty(len(u), triton.cdiv(length, GPU_SPAN), *A.shape)
    outputs = torch.empty_like(u), u.new_empty(len(u), *A.shape), checkpoints
    gpu.launch(_forward, grid, u, step, A, B, C, D, *outputs, *A.shape, length, **constants)
    return outputs


def backward(u: Tensor, step: Tensor, A: Tensor, *rest: Tensor) -> tuple[Tensor, ...]:
    """``rest`` is B, C, D, the checkpoints and y's gradient."""
    grid, constants = _tiling(u, A)
    length = u.shape[2]
    d_u, d_step = torch.empty_like(u), torch.empty_like(u)
    d_A, d_D = u.new_empty(len(u), *A.shape), u.new_empty(len(u), len(A))
    d_B, d_C = (u.new_empty(*grid, A.shape[1], length) for _ in range(2))
    gradients = d_u, d_step, d_A, d_B, d_C, d_D
    gpu.launch(_backward, grid, u, step, A, *rest, *gradients, *A.shape, length, **constants)
    return d_u, d_step, d_A.sum(dim=0), d_B.sum(dim=1), d_C.sum(dim=1), d_D.sum(dim=0)
