"""What can be done with any field: integrate it, and measure a trajectory against it."""

import math
from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor

# (state (..., variables), drive (...)) → the state's rate of change, per model time unit
Field = Callable[[Tensor, Tensor | float], Tensor]


def residual(field: Field, state: Tensor, rate: Tensor, drive: Tensor | float = 0.0) -> Tensor:
    """The squared distance (...) of ``rate`` from the field at ``state``, both (..., variables)."""
    return (rate - field(state, drive)).square().sum(dim=-1)


def difference_residual(field: Field, states: Tensor, dt: float, dim: int) -> Tensor:
    """:func:`residual` by forward differences, for states that lie ``dt`` apart along ``dim``."""
    before = states.narrow(dim, 0, states.shape[dim] - 1)
    return residual(field, before, states.diff(dim=dim) / dt)


def integrate(
    field: Field, start: Tensor, times: Tensor, drive: Tensor | float = 0.0, step: float = 0.02
) -> Tensor:
    """The states (..., times, variables) that follow from ``start`` (..., variables).

    ``times`` rise from that of ``start``. The method is the classical Runge-Kutta, with steps of
    at most ``step`` model time units.
    """
    states = [start]
    for before, after in pairwise(times.tolist()):
        count = max(math.ceil((after - before) / step), 1)
        state, dt = states[-1], (after - before) / count
        for _ in range(count):
            k1 = field(state, drive)
            k2 = field(state + dt / 2 * k1, drive)
            k3 = field(state + dt / 2 * k2, drive)
            k4 = field(state + dt * k3, drive)
            state = state + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        states.append(state)
    return torch.stack(states, dim=-2)
