"""The heads' states and their time derivatives (rates), which the residuals need.

Both functions take the paper's ``PhysicsHeads``, ``h`` (beats, features), and ``t`` and ``current``
(priors, beats). They return the states and their rates, each (priors, beats, 2) and differentiable
with respect to ``h`` and the weights.
"""

from typing import Any

import torch
from torch import Tensor

# The chain rule in one call: (the input's rate, the function's output) → the output's rate
_through_tanh = torch.ops.aten.tanh_backward
_through_sigmoid = torch.ops.aten.sigmoid_backward


def states_and_rates(heads: Any, h: Tensor, t: Tensor, current: Tensor) -> tuple[Tensor, Tensor]:
    """Forward-mode differentiation, written out: each layer passes on its value and its rate."""
    time_inputs, onset = heads.time_inputs(t, current), heads.onset(t)
    input_rates, onset_rate = heads.time_input_rates(time_inputs), heads.speeds * (1 - onset)

    first = torch.baddbmm(heads.project(h), time_inputs, heads.from_clock).tanh()
    rate = _through_tanh(input_rates.bmm(heads.from_clock), first)
    second = torch.baddbmm(heads.hidden_bias, first, heads.hidden_weight).tanh()
    rate = _through_tanh(rate.bmm(heads.hidden_weight), second)
    weight = heads.output_weight * heads.gains
    output = torch.baddbmm(heads.output_bias + heads.trend * time_inputs[..., :1], second, weight)
    rate = torch.baddbmm(heads.trend * input_rates[..., :1], rate, weight)

    raw = heads.start.addcmul(onset, output)
    rate = (onset * rate).addcmul(onset_rate, output)
    bounded = raw.sigmoid()
    values = torch.where(heads.is_voltage, bounded, raw)
    return values, torch.where(heads.is_voltage, _through_sigmoid(rate, bounded), rate)


def states_and_rates_reference(
    heads: Any, h: Tensor, t: Tensor, current: Tensor
) -> tuple[Tensor, Tensor]:
    """One reverse pass of autograd for each variable, as the paper does it."""
    with torch.enable_grad():
        t = t.clone().requires_grad_()
        states = heads(h, t, current)
        rates = [torch.autograd.grad(v.sum(), t, create_graph=True)[0] for v in states.unbind(-1)]
        return states, torch.stack(rates, dim=-1)
