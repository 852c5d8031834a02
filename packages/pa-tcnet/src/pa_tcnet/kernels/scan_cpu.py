"""The selective scan's inner loops: one trial per thread, the features across a vector's lanes.

Arrays are time-major here: (batch, length, features) and (batch, length, states). Features are
padded to whole vectors with zeros, whose states stay zero.
"""

from numba import prange

from pa_tcnet.kernels.launch import kernel, routine
from pa_tcnet.kernels.simd import (
    LANES,
    Array,
    accumulate,
    exp,
    load,
    scratch,
    splat,
    store,
    total,
)


@routine
def _forward_trial(
    u: Array, step: Array, rates: Array, into: Array, out_of: Array, y: Array, state: Array
) -> None:
    for d in range(0, u.shape[1], LANES):
        for t in range(len(u)):
            dt = load(step, (t, d))
            drive, output = dt * load(u, (t, d)), splat(0.0)
            for n in range(len(rates)):
                h = exp(dt * load(rates, (n, d))) * load(state, (n, d)) + drive * into[t, n]
                store(state, (n, d), h)
                output = output + h * out_of[t, n]
            store(y, (t, d), output)


@kernel
def forward(
    u: Array,  # (batch, length, features)
    step: Array,  # Δ, like u
    rates: Array,  # A, (states, features)
    into: Array,  # B, (batch, length, states)
    out_of: Array,  # C, like B
    y: Array,  # out, like u
    state: Array,  # (batch, states, features): zeros in, the last state out
) -> None:
    for b in prange(len(u)):
        _forward_trial(u[b], step[b], rates, into[b], out_of[b], y[b], state[b])


@routine
def _backward_trial(
    u: Array,
    step: Array,
    rates: Array,
    into: Array,
    out_of: Array,
    d_y: Array,
    d_u: Array,
    d_step: Array,
    d_rates: Array,
    d_into: Array,
    d_out_of: Array,
) -> None:
    length, states = into.shape
    # One state at a time, so that its recomputed history stays in the first-level cache.
    history, decays = scratch(length + 1, LANES), scratch(length, LANES)
    for d in range(0, u.shape[1], LANES):
        for n in range(states):
            rate, h = load(rates, (n, d)), splat(0.0)
            for t in range(length):
                dt = load(step, (t, d))
                decay = exp(dt * rate)
                h = decay * h + dt * load(u, (t, d)) * into[t, n]
                store(decays, (t, 0), decay)
                store(history, (t + 1, 0), h)
                d_out_of[t, n] += total(h * load(d_y, (t, d)))

            d_h = d_rate = splat(0.0)
            for t in range(length - 1, -1, -1):
                dt, value = load(step, (t, d)), load(u, (t, d))
                d_h = d_h + load(d_y, (t, d)) * out_of[t, n]
                d_into[t, n] += total(d_h * dt * value)
                d_drive = d_h * into[t, n]
                d_h = d_h * load(decays, (t, 0))
                d_exponent = d_h * load(history, (t, 0))
                d_rate = d_rate + d_exponent * dt
                accumulate(d_u, (t, d), d_drive * dt)
                accumulate(d_step, (t, d), d_drive * value + d_exponent * rate)
            store(d_rates, (n, d), d_rate)


@kernel
def backward(
    u: Array,
    step: Array,
    rates: Array,
    into: Array,
    out_of: Array,
    d_y: Array,
    d_u: Array,  # this and the following come as zeros
    d_step: Array,
    d_rates: Array,  # per trial: (batch, states, features)
    d_into: Array,
    d_out_of: Array,
) -> None:
    for b in prange(len(u)):
        _backward_trial(
            u[b], step[b], rates, into[b], out_of[b],
            d_y[b], d_u[b], d_step[b], d_rates[b], d_into[b], d_out_of[b],
        )  # fmt: skip
