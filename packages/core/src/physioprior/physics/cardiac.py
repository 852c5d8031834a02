"""Two models of a heart cell, in the forms of Solanki et al.'s PINNAC."""

from dataclasses import dataclass

import torch
from torch import Tensor

from physioprior.physics.dynamics import unbind_state


@dataclass(frozen=True)
class CardiacFitzHughNagumo:
    """The FitzHugh-Nagumo model of a heart cell, as in equation 2 of Solanki et al.'s PINNAC.

        V' = kV(1 − V)(V − (W + b)/a) + I
        W' = ε(−W − kV(V − 1))

    The voltage V, the recovery W and the current I are dimensionless. The paper gives no constants.
    The defaults give one action potential from (0.2, 0), within 40 model time units. This is not
    the classical form, and it is bistable: from V = 0.3, or with ε ≤ 0.08, V stays at 1.

    Parameters
    ----------
    k : float, default 8.0
        The rate of excitation.
    a, b : float, default 0.75 and 0.06
        They set the threshold of excitation, (W + b)/a.
    eps : float, default 0.1
        ε, the rate of recovery.
    """

    k: float = 8.0
    a: float = 0.75
    b: float = 0.06
    eps: float = 0.1

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        """Compute the state's rate of change.

        Parameters
        ----------
        state : Tensor, shape (..., 2)
            The voltage V and the recovery W.
        drive : float or Tensor of shape (...), default 0
            The current I.

        Returns
        -------
        Tensor, shape (..., 2)
            The time derivative of `state`, per model time unit.
        """
        v, w = unbind_state(state, 2)
        gate = self.k * v * (1 - v)
        return torch.stack([gate * (v - (w + self.b) / self.a) + drive, self.eps * (gate - w)], -1)


@dataclass(frozen=True)
class AlievPanfilov:
    """The Aliev-Panfilov model of a heart cell, as in equation 3 of Solanki et al.'s PINNAC.

        V' = kV(V − a)(1 − V) − VW + I
        W' = ε(bV − W)

    The voltage V, the recovery W and the current I are dimensionless. The paper gives no constants.
    The defaults give one action potential from (0.2, 0), within 40 model time units.

    Parameters
    ----------
    k : float, default 8.0
        The rate of excitation.
    a : float, default 0.15
        The threshold of excitation.
    b : float, default 8.0
        How strongly the voltage drives the recovery.
    eps : float, default 0.02
        ε, the rate of recovery.
    """

    k: float = 8.0
    a: float = 0.15
    b: float = 8.0
    eps: float = 0.02

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        """Compute the state's rate of change.

        Parameters
        ----------
        state : Tensor, shape (..., 2)
            The voltage V and the recovery W.
        drive : float or Tensor of shape (...), default 0
            The current I.

        Returns
        -------
        Tensor, shape (..., 2)
            The time derivative of `state`, per model time unit.
        """
        v, w = unbind_state(state, 2)
        excitation = v * (self.k * (v - self.a) * (1 - v) - w)
        return torch.stack([excitation + drive, self.eps * (self.b * v - w)], dim=-1)
