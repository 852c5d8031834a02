"""What can be done with any field: integrate it, and measure a trajectory against it."""

import math
from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor

from physioprior._utils.errors import InputError, check_number

# (state (..., variables), drive (...)) → the state's rate of change, per model time unit
Field = Callable[[Tensor, Tensor | float], Tensor]


def variables(state: Tensor, count: int) -> tuple[Tensor, ...]:
    """A field's ``count`` variables, from the last axis."""
    if state.shape[-1:] != (count,):
        raise InputError(
            f"The state has shape {tuple(state.shape)}, and this field has {count} variables. Put "
            "them on the last axis."
        )
    return state.unbind(dim=-1)


def residual(field: Field, state: Tensor, rate: Tensor, drive: Tensor | float = 0.0) -> Tensor:
    """The squared distance (...) of ``rate`` from the field at ``state``, both (..., variables)."""
    if rate.shape != state.shape:
        raise InputError(
            f"rate has shape {tuple(rate.shape)}, and state {tuple(state.shape)}. Give a rate for "
            "each value of the state."
        )
    return (rate - field(state, _for_each(state, drive))).square().sum(dim=-1)


def difference_residual(
    field: Field, states: Tensor, dt: float, dim: int = -2, drive: Tensor | float = 0.0
) -> Tensor:
    """:func:`residual` by forward differences, for states that lie ``dt`` apart along ``dim``.

    ``dt`` is in the field's own time. The result has no last axis, and one step less.
    """
    check_number("dt", dt, 1e-12)
    if not -states.ndim <= dim < states.ndim - 1 or dim == -1 or states.shape[dim] < 2:
        raise InputError(
            f"Axis {dim} of {tuple(states.shape)} cannot be time. Give as dim an axis with two "
            "steps or more, and keep the variables last."
        )
    # A coupled field takes the axis before the variables for its nodes, so time must leave it.
    axis, drive, count = dim % states.ndim, _for_each(states, drive), states.shape[dim] - 1
    if states.ndim == 2:  # one node, whose axis time cannot leave until there is another
        return difference_residual(field, states[None], dt, drive=drive)[0]
    time = 0 if axis == states.ndim - 2 else axis
    steps = states.movedim(axis, time)
    drive = drive.movedim(axis, time).narrow(time, 0, count) if isinstance(drive, Tensor) else drive
    errors = residual(field, steps.narrow(time, 0, count), steps.diff(dim=time) / dt, drive)
    return errors.movedim(time, axis)


def integrate(
    field: Field,
    start: Tensor,
    times: Tensor,
    drive: Tensor | float = 0.0,
    step: float | None = None,
) -> Tensor:
    """The states (..., times, variables) that follow from ``start`` (..., variables).

    ``times`` rise from that of ``start``. The method is the classical Runge-Kutta, with steps of
    at most ``step`` in the field's own time: by default 0.02, or 1 ms for ``JansenRit``.
    """
    step = getattr(field, "_step", 0.02) if step is None else step
    check_number("step", step, 1e-12)
    if times.ndim != 1 or not (len(times) and (times.diff() >= 0).all()):
        raise InputError("times must be one axis of rising times, from that of start. Sort them.")
    states, drive = [start], _for_each(start, drive)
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


def _for_each(state: Tensor, drive: Tensor | float) -> Tensor | float:
    if not isinstance(drive, Tensor):
        return drive
    try:
        return drive.expand(state.shape[:-1])
    except RuntimeError as error:
        raise InputError(
            f"drive has shape {tuple(drive.shape)}. Give one number, or a shape that broadcasts "
            f"to {tuple(state.shape[:-1])}, which is the state's without its variables."
        ) from error
