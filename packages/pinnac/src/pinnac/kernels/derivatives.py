"""The heads' states with their derivatives by time, which the residuals need.

Both functions take the paper's ``PhysicsHeads``, ``h`` (beats, features), and ``t`` and ``current``
(priors, beats). They return the states and their rates, each (priors, beats, 2) and differentiable
by ``h`` and the weights.
"""

from typing import Any

import torch
from torch import Tensor

# (the input's rate, the function's value) → the value's rate
_through_tanh = torch.ops.aten.tanh_backward
_through_sigmoid = torch.ops.aten.sigmoid_backward


def states_and_rates(heads: Any, h: Tensor, t: Tensor, current: Tensor) -> tuple[Tensor, Tensor]:
    """Forward-mode differentiation, written out: each layer passes on its value and its rate."""
    clock, onset = heads.clock(t, current), heads.onset(t)
    clock_rate, onset_rate = heads.clock_rate(clock), heads.speeds * (1 - onset)

    first = torch.baddbmm(heads.read(h), clock, heads.from_clock).tanh()
    rate = _through_tanh(clock_rate.bmm(heads.from_clock), first)
    second = torch.baddbmm(heads.hidden_bias, first, heads.hidden_weight).tanh()
    rate = _through_tanh(rate.bmm(heads.hidden_weight), second)
    weight = heads.output_weight * heads.gains
    output = torch.baddbmm(heads.output_bias + heads.trend * clock[..., :1], second, weight)
    rate = torch.baddbmm(heads.trend * clock_rate[..., :1], rate, weight)

    raw, rate = heads.start.addcmul(onset, output), (onset * rate).addcmul(onset_rate, output)
    bounded = raw.sigmoid()
    return (
        torch.where(heads.is_voltage, bounded, raw),
        torch.where(heads.is_voltage, _through_sigmoid(rate, bounded), rate),
    )


def states_and_rates_reference(
    heads: Any, h: Tensor, t: Tensor, current: Tensor
) -> tuple[Tensor, Tensor]:
    """One reverse pass of autograd for each variable, as the paper does it."""
    with torch.enable_grad():
        t = t.clone().requires_grad_()
        states = heads(h, t, current)
        rates = [torch.autograd.grad(v.sum(), t, create_graph=True)[0] for v in states.unbind(-1)]
        return states, torch.stack(rates, dim=-1)
