"""Models of neural activity."""

from dataclasses import dataclass

import torch
from torch import Tensor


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
        v, w = state.unbind(dim=-1)
        excitation = v - v**3 / 3 - w + (self.current + drive)
        if self.coupling:
            excitation = excitation + self.coupling * (v.sum(-1, keepdim=True) - v.shape[-1] * v)
        return torch.stack([excitation, self.eps * (v + self.a - self.b * w)], dim=-1)
