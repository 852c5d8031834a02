"""Integrating a field, and measuring how far a trajectory is from obeying it."""

import math
from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor

from physioprior._utils.errors import InputError, check_number

# (state (..., variables), drive (...)) → the state's rate of change, per model time unit
Field = Callable[[Tensor, Tensor | float], Tensor]


def unbind_state(state: Tensor, count: int) -> tuple[Tensor, ...]:
    """Split the last axis into a field's `count` variables."""
    if state.shape[-1:] != (count,):
        raise InputError(
            f"The state has shape {tuple(state.shape)}, and this field has {count} variables. Put "
            "them on the last axis."
        )
    return state.unbind(dim=-1)


def residual(field: Field, state: Tensor, rate: Tensor, drive: Tensor | float = 0.0) -> Tensor:
    """Measure how far known rates of change are from obeying a field.

    Use it with exact rates, such as autograd's. For a sampled trajectory, use
    `difference_residual`.

    Parameters
    ----------
    field : callable
        `field(state, drive)` gives the rate of change, as the fields of this module do.
    state : Tensor, shape (..., n_variables)
        The states at which the field is evaluated.
    rate : Tensor, shape (..., n_variables)
        The observed time derivative of each state, in the field's time.
    drive : float or Tensor, default 0
        The field's external input. A tensor must broadcast to the shape (...).

    Returns
    -------
    Tensor, shape (...)
        The squared Euclidean distance between `rate` and `field(state, drive)`.

    Raises
    ------
    InputError
        If the shapes do not agree.
    """
    if rate.shape != state.shape:
        raise InputError(
            f"rate has shape {tuple(rate.shape)}, and state {tuple(state.shape)}. Give a rate for "
            "each value of the state."
        )
    return (rate - field(state, _broadcast_drive(state, drive))).square().sum(dim=-1)


def difference_residual(
    field: Field, states: Tensor, dt: float, dim: int = -2, drive: Tensor | float = 0.0
) -> Tensor:
    """Measure how far a sampled trajectory is from obeying a field.

    This is `residual`, with rates from forward differences. On a true solution, it therefore
    vanishes only as `dt` shrinks.

    Parameters
    ----------
    field : callable
        `field(state, drive)` gives the rate of change, as the fields of this module do.
    states : Tensor, shape (..., n_variables)
        The trajectory, with at least two time steps along `dim`.
    dt : float
        The time between two steps, in the field's time.
    dim : int, default -2
        The time axis. It cannot be the last axis.
    drive : float or Tensor, default 0
        The field's external input. A tensor must broadcast to the shape (...). Each value holds
        from its time step to the next.

    Returns
    -------
    Tensor
        The squared distance at each step. Its shape is (...), with one step fewer in time.

    Raises
    ------
    InputError
        If `dt` is not positive, `dim` cannot be time, or the shapes do not agree.
    """
    check_number("dt", dt, 1e-12)
    if not -states.ndim <= dim < states.ndim - 1 or dim == -1 or states.shape[dim] < 2:
        raise InputError(
            f"Axis {dim} of {tuple(states.shape)} cannot be time. Give as dim an axis with two "
            "steps or more, and keep the variables last."
        )
    drive = _broadcast_drive(states, drive)
    # A coupled field reads the axis before the variables as its nodes, so time must not be there.
    if states.ndim == 2:  # add an axis with one node
        return difference_residual(field, states[None], dt, drive=drive)[0]
    given_axis, n_steps = dim % states.ndim, states.shape[dim] - 1
    axis = 0 if given_axis == states.ndim - 2 else given_axis
    states = states.movedim(given_axis, axis)
    if isinstance(drive, Tensor):
        drive = drive.movedim(given_axis, axis).narrow(axis, 0, n_steps)
    errors = residual(field, states.narrow(axis, 0, n_steps), states.diff(dim=axis) / dt, drive)
    return errors.movedim(axis, given_axis)


def integrate(
    field: Field,
    start: Tensor,
    times: Tensor,
    drive: Tensor | float = 0.0,
    step: float | None = None,
) -> Tensor:
    """Integrate a field with the classical fourth-order Runge-Kutta method.

    Parameters
    ----------
    field : callable
        `field(state, drive)` gives the rate of change, as the fields of this module do.
    start : Tensor, shape (..., n_variables)
        The state at the first of `times`.
    times : Tensor, shape (n_times,)
        The times at which to return the state, in increasing order and in the field's time.
    drive : float or Tensor, default 0
        The field's external input, which is constant in time. A tensor must broadcast to the shape
        (...).
    step : float, optional
        The longest step of the method. The default is 0.02, or 1 ms for `JansenRit`.

    Returns
    -------
    Tensor, shape (..., n_times, n_variables)
        The states at `times`. Gradients pass through them.

    Raises
    ------
    InputError
        If `times` is not sorted, `step` is not positive, or the shapes do not agree.
    """
    step = getattr(field, "_step", 0.02) if step is None else step
    check_number("step", step, 1e-12)
    if times.ndim != 1 or not (len(times) and (times.diff() >= 0).all()):
        raise InputError("times must be one axis of rising times, from that of start. Sort them.")
    states, drive = [start], _broadcast_drive(start, drive)
    for before, after in pairwise(times.tolist()):
        n_steps = max(math.ceil((after - before) / step), 1)
        state, dt = states[-1], (after - before) / n_steps
        for _ in range(n_steps):
            k1 = field(state, drive)
            k2 = field(state + dt / 2 * k1, drive)
            k3 = field(state + dt / 2 * k2, drive)
            k4 = field(state + dt * k3, drive)
            state = state + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        states.append(state)
    return torch.stack(states, dim=-2)


def _broadcast_drive(state: Tensor, drive: Tensor | float) -> Tensor | float:
    if not isinstance(drive, Tensor):
        return drive
    try:
        return drive.expand(state.shape[:-1])
    except RuntimeError as error:
        raise InputError(
            f"drive has shape {tuple(drive.shape)}. Give one number, or a shape that broadcasts "
            f"to {tuple(state.shape[:-1])}, which is the state's without its variables."
        ) from error
