"""The two priors, and their initial state, which the paper leaves open."""

import torch
from torch import Tensor

from physioprior.physics.cardiac import AlievPanfilov, CardiacFitzHughNagumo
from physioprior.physics.dynamics import Field, integrate

_FHN = CardiacFitzHughNagumo()
FIELDS: dict[str, Field] = {"fhn": lambda state, _current: _FHN(state), "ap": AlievPanfilov()}
TITLES = {"fhn": "FitzHugh-Nagumo", "ap": "Aliev-Panfilov"}
CURRENT_GAINS = {"fhn": 0.0, "ap": 1.0}  # only equation 3 has an applied current

# (V, W) at t = 0. Without it, the trivial V = W = 0 would satisfy both equations.
INITIAL_STATE = (0.2, 0.0)


def solution(prior: str, times: Tensor, current: Tensor) -> Tensor:
    """The true states (currents, times, 2), for ``times`` that rise from 0."""
    start = torch.tensor(INITIAL_STATE, dtype=times.dtype).expand(len(current), 2)
    return integrate(FIELDS[prior], start, times, current)
