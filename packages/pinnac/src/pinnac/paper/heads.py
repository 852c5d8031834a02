"""The physics heads: tanh networks from (h, t, I) to (V, W), one for each prior."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pinnac.paper.equations import DRIVEN, START
from pinnac.paper.time_grid import DURATION, EARLY, MOST_CURRENT

_UNITS = 32
_ONSETS = (2.0, 8.0)  # model time units in which V and W leave their start
_GAINS = (4.0, 1.0)  # V's logit must swing much further than W
# The residual has false minima: a cell that never fires, and one that never recovers. So a head
# begins as a rough pulse: the height of W, and the fall of V's logit over half the duration.
_PULSES = {"fhn": (0.3, 0.0), "ap": (1.5, -6.0)}


class PhysicsHeads(nn.Module):
    """The heads share no weight, but are stacked on a first axis so that they run as one.

    The output is scaled by an onset that is 0 at t = 0, so the initial condition holds exactly.
    It gives W and the logit of V, which keeps V between rest and full excitation.
    """

    def __init__(self, features: int, priors: Sequence[str]) -> None:
        super().__init__()
        count = len(priors)
        self.from_features = nn.Linear(features, count * _UNITS)
        nn.init.normal_(self.from_features.weight, std=0.1 / features**0.5)
        nn.init.normal_(self.from_features.bias, std=1.5)  # spreads the units over the duration
        spread = torch.tensor([[3], [2], [0.3]])
        self.from_clock = nn.Parameter(torch.randn(count, 3, _UNITS) * spread)
        self.hidden_weight = nn.Parameter(torch.randn(count, _UNITS, _UNITS) / _UNITS**0.5)
        self.hidden_bias = nn.Parameter(torch.zeros(count, 1, _UNITS))
        self.output_weight = nn.Parameter(0.01 * torch.randn(count, _UNITS, 2))
        self.output_bias = nn.Parameter(torch.tensor([[(0, _PULSES[p][0])] for p in priors]))
        self.trend = nn.Buffer(torch.tensor([[(_PULSES[p][1], 0)] for p in priors]))
        self.driven = nn.Buffer(torch.tensor([[DRIVEN[p]] for p in priors]))
        self.start = nn.Buffer(torch.tensor([math.log(START[0] / (1 - START[0])), START[1]]))
        self.speeds = nn.Buffer(1 / torch.tensor(_ONSETS))
        self.gains = nn.Buffer(torch.tensor(_GAINS))
        self.is_voltage = nn.Buffer(torch.tensor([True, False]), persistent=False)

    def forward(self, h: Tensor, t: Tensor, current: Tensor) -> Tensor:
        """States (priors, beats, 2), from ``h`` (beats, features) and two of (priors, beats)."""
        return self.states(self.read(h), t, current)

    def read(self, h: Tensor) -> Tensor:
        """The beats' share of the first layer, (priors, beats, units), whatever the time."""
        return self.from_features(h).unflatten(1, (-1, _UNITS)).transpose(0, 1)

    def states(self, read: Tensor, t: Tensor, current: Tensor) -> Tensor:
        clock = self.clock(t, current)
        first = torch.baddbmm(read, clock, self.from_clock).tanh()
        second = torch.baddbmm(self.hidden_bias, first, self.hidden_weight).tanh()
        output = torch.baddbmm(self.output_bias, second, self.output_weight * self.gains)
        raw = self.start + self.onset(t) * (output + self.trend * clock[..., :1])
        return torch.where(self.is_voltage, raw.sigmoid(), raw)

    def onset(self, t: Tensor) -> Tensor:
        return -torch.expm1(-self.speeds * t[..., None])

    def clock(self, t: Tensor, current: Tensor) -> Tensor:
        """Time, early time and current, each of about unit size: (priors, beats, 3)."""
        drive = self.driven * (2 / MOST_CURRENT * current - 1)
        return torch.stack([2 / DURATION * t - 1, torch.exp(-t / EARLY), drive], dim=-1)

    def clock_rate(self, clock: Tensor) -> Tensor:
        """The derivative of :meth:`clock` by time."""
        steady = torch.full_like(clock[..., 0], 2 / DURATION)
        return torch.stack([steady, clock[..., 1] / -EARLY, torch.zeros_like(steady)], dim=-1)
