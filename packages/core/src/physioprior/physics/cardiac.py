"""Two models of a heart cell, in the forms of Solanki et al.'s PINNAC.

A state is (..., 2): the voltage V and the recovery W, both dimensionless. ``drive`` is the
current I. The paper gives no constants. Ours yield one action potential from (0.2, 0), within 40
model time units.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from physioprior.physics.dynamics import variables


@dataclass(frozen=True)
class CardiacFitzHughNagumo:
    """Equation 2: V' = kV(1 − V)(V − (W + b)/a) + I and W' = ε(−W − kV(V − 1)).

    This is not the classical form. It is bistable: from V = 0.3, or with ε ≤ 0.08, V sticks at 1.
    """

    k: float = 8.0
    a: float = 0.75
    b: float = 0.06
    eps: float = 0.1

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        v, w = variables(state, 2)
        gate = self.k * v * (1 - v)
        return torch.stack([gate * (v - (w + self.b) / self.a) + drive, self.eps * (gate - w)], -1)


@dataclass(frozen=True)
class AlievPanfilov:
    """Equation 3: V' = kV(V − a)(1 − V) − VW + I and W' = ε(bV − W)."""

    k: float = 8.0
    a: float = 0.15
    b: float = 8.0
    eps: float = 0.02

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        v, w = variables(state, 2)
        excitation = v * (self.k * (v - self.a) * (1 - v) - w)
        return torch.stack([excitation + drive, self.eps * (self.b * v - w)], dim=-1)
