"""Models of neural activity."""

from dataclasses import dataclass

import torch
from torch import Tensor

from physioprior.physics.dynamics import variables


@dataclass(frozen=True)
class FitzHughNagumo:
    """v' = v − v³/3 − w + I + Σⱼ K(vⱼ − vᵢ) and w' = ε(v + a − bw), all dimensionless.

    A state is (…, nodes, 2): the potential v and the recovery w. Every pair of nodes has the same
    ``coupling`` K. Without coupling, a state may be any (…, 2). ``drive`` adds to ``current`` I.
    The defaults oscillate with a period of 39.47.
    """

    a: float = 0.7
    b: float = 0.8
    eps: float = 0.08
    current: float = 0.5
    coupling: float = 0.0

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        v, w = variables(state, 2)
        excitation = v - v**3 / 3 - w + (self.current + drive)
        if self.coupling and v.ndim:  # a lone node has nothing to couple to
            excitation = excitation + self.coupling * (v.sum(-1, keepdim=True) - v.shape[-1] * v)
        return torch.stack([excitation, self.eps * (v + self.a - self.b * w)], dim=-1)


@dataclass(frozen=True)
class JansenRit:
    """A cortical column: pyramidal cells, with excitatory and inhibitory interneurons.

    A state is (…, 6): the potentials y₀, y₁, y₂ in mV, then their rates in mV/s. Time is in s,
    ``drive`` is the input p in pulses per second, and the EEG is y₁ − y₂. A drive of 220 gives α.
    """

    _step = 1e-3  # seconds: the longest on which an integrator follows it

    A: float = 3.25  # mV
    B: float = 22.0  # mV
    a: float = 100.0  # 1/s
    b: float = 50.0  # 1/s
    C: float = 135.0
    e0: float = 2.5  # 1/s
    v0: float = 6.0  # mV
    r: float = 0.56  # 1/mV

    def __call__(self, state: Tensor, drive: Tensor | float = 0.0) -> Tensor:
        def firing(potential: Tensor) -> Tensor:
            return 2 * self.e0 * torch.sigmoid(self.r * (potential - self.v0))

        (y0, y1, y2, z0, z1, z2), a, b, C = variables(state, 6), self.a, self.b, self.C
        accelerations = (
            a * (self.A * firing(y1 - y2) - 2 * z0 - a * y0),
            a * (self.A * (drive + 0.8 * C * firing(C * y0)) - 2 * z1 - a * y1),
            b * (self.B * 0.25 * C * firing(0.25 * C * y0) - 2 * z2 - b * y2),
        )
        return torch.stack([z0, z1, z2, *accelerations], dim=-1)
