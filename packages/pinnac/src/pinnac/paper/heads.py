"""The physics heads: tanh networks from (h, t, I) to (V, W), one for each prior."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pinnac.paper.equations import CURRENT_GAINS, INITIAL_STATE
from pinnac.paper.time_grid import DURATION, MAX_CURRENT, UPSTROKE_DURATION

_UNITS = 32  # in each hidden layer
_ONSET_TIMES = (2.0, 8.0)  # model time units in which V and W leave their initial state
_OUTPUT_GAINS = (4.0, 1.0)  # V's logit must swing much further than W
# The residual has false minima: a cell that never fires, and one that never recovers. So a head
# begins as a rough pulse, with this height of W and this change of V's logit in half the duration.
_INITIAL_RECOVERY = {"fhn": 0.3, "ap": 1.5}
_INITIAL_TREND = {"fhn": 0.0, "ap": -6.0}


class PhysicsHeads(nn.Module):
    """The heads share no weight, but are stacked on a first axis so that they run as one.

    The output is scaled by an onset that is 0 at t = 0, so the initial condition holds exactly.
    It gives W and the logit of V, which keeps V between rest and full excitation.
    """

    # The factors of t in the time and in the decay, and that of the current: see ``time_inputs``
    input_scales = (2 / DURATION, 1 / UPSTROKE_DURATION, 2 / MAX_CURRENT)

    def __init__(self, n_features: int, priors: Sequence[str]) -> None:
        super().__init__()
        n_priors = len(priors)
        self.from_features = nn.Linear(n_features, n_priors * _UNITS)
        nn.init.normal_(self.from_features.weight, std=0.1 / n_features**0.5)
        nn.init.normal_(self.from_features.bias, std=1.5)  # spreads the units over the duration
        time_input_stds = torch.tensor([[3], [2], [0.3]])
        self.from_clock = nn.Parameter(torch.randn(n_priors, 3, _UNITS) * time_input_stds)
        self.hidden_weight = nn.Parameter(torch.randn(n_priors, _UNITS, _UNITS) / _UNITS**0.5)
        self.hidden_bias = nn.Parameter(torch.zeros(n_priors, 1, _UNITS))
        self.output_weight = nn.Parameter(0.01 * torch.randn(n_priors, _UNITS, 2))
        self.output_bias = nn.Parameter(torch.tensor([[(0, _INITIAL_RECOVERY[p])] for p in priors]))
        self.trend = nn.Buffer(torch.tensor([[(_INITIAL_TREND[p], 0)] for p in priors]))
        self.driven = nn.Buffer(torch.tensor([[CURRENT_GAINS[p]] for p in priors]))
        v, w = INITIAL_STATE
        self.start = nn.Buffer(torch.tensor([math.log(v / (1 - v)), w]))
        self.speeds = nn.Buffer(1 / torch.tensor(_ONSET_TIMES))
        self.gains = nn.Buffer(torch.tensor(_OUTPUT_GAINS))
        self.is_voltage = nn.Buffer(torch.tensor([True, False]), persistent=False)

    def forward(self, h: Tensor, t: Tensor, current: Tensor) -> Tensor:
        """h (beats, features), t and current (priors, beats) → states (priors, beats, 2)."""
        return self.states(self.project(h), t, current)

    def project(self, h: Tensor) -> Tensor:
        """The part of the first layer that does not depend on time: (priors, beats, units)."""
        return self.from_features(h).unflatten(1, (-1, _UNITS)).transpose(0, 1)

    def states(self, projected: Tensor, t: Tensor, current: Tensor) -> Tensor:
        time_inputs = self.time_inputs(t, current)
        first = torch.baddbmm(projected, time_inputs, self.from_clock).tanh()
        second = torch.baddbmm(self.hidden_bias, first, self.hidden_weight).tanh()
        output = torch.baddbmm(self.output_bias, second, self.output_weight * self.gains)
        raw = self.start + self.onset(t) * (output + self.trend * time_inputs[..., :1])
        return torch.where(self.is_voltage, raw.sigmoid(), raw)

    def onset(self, t: Tensor) -> Tensor:
        """A factor (priors, beats, 2) that rises from 0 at t = 0 towards 1."""
        return -torch.expm1(-self.speeds * t[..., None])

    def time_inputs(self, t: Tensor, current: Tensor) -> Tensor:
        """Time, a decay that resolves the upstroke, and current: (priors, beats, 3), within ±1."""
        drive = self.driven * (2 / MAX_CURRENT * current - 1)
        return torch.stack([2 / DURATION * t - 1, torch.exp(-t / UPSTROKE_DURATION), drive], dim=-1)

    def time_input_rates(self, time_inputs: Tensor) -> Tensor:
        """The derivatives of ``time_inputs`` with respect to time."""
        time_rate = torch.full_like(time_inputs[..., 0], 2 / DURATION)
        decay_rate = time_inputs[..., 1] / -UPSTROKE_DURATION
        return torch.stack([time_rate, decay_rate, torch.zeros_like(time_rate)], dim=-1)
