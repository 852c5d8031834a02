"""Models of neural activity."""

from dataclasses import dataclass

import torch
from torch import Tensor

from physioprior.physics.dynamics import unbind_state


@dataclass(frozen=True)
class FitzHughNagumo:
    """The FitzHugh-Nagumo model of a neuron, or of a network of coupled nodes.

        vᵢ' = vᵢ − vᵢ³/3 − wᵢ + I + Σⱼ K(vⱼ − vᵢ)
        wᵢ' = ε(vᵢ + a − bwᵢ)

    The potential v, the recovery w and all constants are dimensionless. With the defaults, a node
    oscillates with a period of 39.47 model time units.

    Parameters
    ----------
    a, b : float, default 0.7 and 0.8
        The offset and the decay of the recovery.
    eps : float, default 0.08
        ε, the rate of the recovery relative to that of the potential.
    current : float, default 0.5
        The constant part of the input current I.
    coupling : float, default 0.0
        K, the same for every pair of nodes. If it is not zero, a state has the shape
        (..., n_nodes, 2).
    """

    a: float = 0.7
    b: float = 0.8
    eps: float = 0.08
    current: float = 0.5
    coupling: float = 0.0

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        """Compute the state's rate of change.

        Parameters
        ----------
        state : Tensor, shape (..., 2)
            The potential v and the recovery w.
        drive : float or Tensor of shape (...), default 0
            An input that is added to `current`.

        Returns
        -------
        Tensor, shape (..., 2)
            The time derivative of `state`, per model time unit.
        """
        v, w = unbind_state(state, 2)
        excitation = v - v**3 / 3 - w + (self.current + drive)
        if self.coupling and v.ndim:  # a lone node has nothing to couple to
            excitation = excitation + self.coupling * (v.sum(-1, keepdim=True) - v.shape[-1] * v)
        return torch.stack([excitation, self.eps * (v + self.a - self.b * w)], dim=-1)


@dataclass(frozen=True)
class JansenRit:
    """The Jansen-Rit model of a cortical column.

    Pyramidal cells receive feedback from excitatory and inhibitory interneurons:

        y₀'' = Aa S(y₁ − y₂) − 2a y₀' − a² y₀
        y₁'' = Aa (p + 0.8C S(C y₀)) − 2a y₁' − a² y₁
        y₂'' = Bb 0.25C S(0.25C y₀) − 2b y₂' − b² y₂
        S(v) = 2e₀ / (1 + exp(r(v₀ − v)))

    Time is in seconds. The EEG is y₁ − y₂, and an input p of 220 pulses per second gives α.

    Parameters
    ----------
    A, B : float, default 3.25 and 22.0
        The excitatory and the inhibitory synaptic gain, in mV.
    a, b : float, default 100.0 and 50.0
        The excitatory and the inhibitory rate constant, in 1/s.
    C : float, default 135.0
        The connectivity constant.
    e0 : float, default 2.5
        Half of the maximum firing rate, in 1/s.
    v0 : float, default 6.0
        The potential at which the firing rate is `e0`, in mV.
    r : float, default 0.56
        The steepness of the sigmoid S, in 1/mV.
    """

    _step = 1e-3  # seconds: the longest step with which the integrators are accurate

    A: float = 3.25
    B: float = 22.0
    a: float = 100.0
    b: float = 50.0
    C: float = 135.0
    e0: float = 2.5
    v0: float = 6.0
    r: float = 0.56

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        """Compute the state's rate of change.

        Parameters
        ----------
        state : Tensor, shape (..., 6)
            The potentials y₀, y₁ and y₂ in mV, then their rates in mV/s.
        drive : float or Tensor of shape (...), default 0
            The input p, in pulses per second.

        Returns
        -------
        Tensor, shape (..., 6)
            The time derivative of `state`, per second.
        """

        def firing(potential: Tensor) -> Tensor:
            return 2 * self.e0 * torch.sigmoid(self.r * (potential - self.v0))

        y0, y1, y2, z0, z1, z2 = unbind_state(state, 6)
        a, b, C = self.a, self.b, self.C
        accelerations = (
            a * (self.A * firing(y1 - y2) - 2 * z0 - a * y0),
            a * (self.A * (drive + 0.8 * C * firing(C * y0)) - 2 * z1 - a * y1),
            b * (self.B * 0.25 * C * firing(0.25 * C * y0) - 2 * z2 - b * y2),
        )
        return torch.stack([z0, z1, z2, *accelerations], dim=-1)
