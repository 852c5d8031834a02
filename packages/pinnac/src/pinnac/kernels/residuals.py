"""Equations 4 and 5, as (priors, beats).

``states`` and ``rates`` are (priors, beats, 2), and ``current`` is (priors, beats).
"""

from functools import cache

import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.physics.dynamics import residual
from pinnac.equations import DRIVEN, FIELDS


def residuals_reference(
    priors: tuple[str, ...], states: Tensor, rates: Tensor, current: Tensor
) -> Tensor:
    return torch.stack(
        [
            residual(FIELDS[prior], state, rate, DRIVEN[prior] * drive)
            for prior, state, rate, drive in zip(priors, states, rates, current, strict=True)
        ]
    )


def residuals(priors: tuple[str, ...], states: Tensor, rates: Tensor, current: Tensor) -> Tensor:
    """Both fields are cubic, so one product gives them. On a batch, each torch call costs alike."""
    fields = _monomials(states, current).bmm(_coefficients(priors).to(states))
    return F.mse_loss(rates, fields, reduction="none").sum(dim=-1)


def _monomials(states: Tensor, current: Tensor) -> Tensor:
    """V, W, V², VW, V³, V²W and I."""
    v = states[..., :1]
    squares = v * states
    return torch.cat([states, squares, v * squares, current[..., None]], dim=-1)


@cache
def _coefficients(priors: tuple[str, ...]) -> Tensor:
    """(priors, monomials, 2), read off the fields themselves so that the two cannot differ."""
    grid = torch.cartesian_prod(*[torch.arange(4, dtype=torch.double)] * 3)
    states, current = grid[:, :2], grid[:, 2]
    fields = torch.stack([FIELDS[prior](states, DRIVEN[prior] * current) for prior in priors])
    return torch.linalg.pinv(_monomials(states, current)) @ fields
