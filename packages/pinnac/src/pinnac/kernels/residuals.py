"""The squared residuals of equations 4 and 5, as (priors, beats).

``fields`` has one field for each prior. ``states`` and ``rates`` are (priors, beats, 2), and
``current`` is (priors, beats).
"""

from functools import cache

import torch
import torch.nn.functional as F
from torch import Tensor

from physioprior.physics.dynamics import Field, residual


def residuals_reference(
    fields: tuple[Field, ...], states: Tensor, rates: Tensor, current: Tensor
) -> Tensor:
    return torch.stack(
        [residual(*arguments) for arguments in zip(fields, states, rates, current, strict=True)]
    )


def residuals(fields: tuple[Field, ...], states: Tensor, rates: Tensor, current: Tensor) -> Tensor:
    """Both fields are cubic polynomials, so one matrix product gives them in few torch calls."""
    expected = _monomials(states, current).bmm(
        field_coefficients(fields, states.dtype, states.device)
    )
    return F.mse_loss(rates, expected, reduction="none").sum(dim=-1)


def _monomials(states: Tensor, current: Tensor) -> Tensor:
    """V, W, V², VW, V³, V²W and I."""
    v = states[..., :1]
    squares = v * states
    return torch.cat([states, squares, v * squares, current[..., None]], dim=-1)


@cache
def field_coefficients(
    fields: tuple[Field, ...], dtype: torch.dtype, device: torch.device
) -> Tensor:
    """(priors, monomials, 2), fitted to the fields themselves so that the two cannot differ."""
    grid = torch.cartesian_prod(*[torch.arange(4, dtype=torch.double)] * 3)
    states, current = grid[:, :2], grid[:, 2]
    values = torch.stack([field(states, current) for field in fields])
    return (torch.linalg.pinv(_monomials(states, current)) @ values).to(dtype).to(device)
