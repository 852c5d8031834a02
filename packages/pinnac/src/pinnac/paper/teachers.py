"""The teacher PINNs of PINNAC-CNN: networks that solve the equations from their residual alone.

One network trained over the whole duration settles on a false solution: it slips under the
threshold at a tiny cost in residual, and never fires. So time is cut into windows, each of which
starts exactly where the last one ended, and they are trained in order. They share a random tanh
layer. Only their output layers are trained, which Gauss-Newton does in about a second.
"""

import copy
from functools import cache

import torch
from torch import Tensor

from pinnac.paper.equations import DRIVEN, FIELDS, START
from pinnac.paper.time_grid import DURATION, MOST_CURRENT

_WINDOWS, _UNITS, _POINTS = 80, 64, 16  # the points are per axis of a window
_STEPS, _RIDGE = 6, 1e-9
_SPAN = DURATION / _WINDOWS


class Teacher:
    """Φ(t, I) of equation 7, in float64: its output weights nearly cancel."""

    def __init__(self, prior: str) -> None:
        self._field, self._driven = FIELDS[prior], DRIVEN[prior]
        draws = torch.rand(
            3, _UNITS, generator=torch.Generator().manual_seed(0), dtype=torch.double
        )
        self._time_weight, self._current_weight = 3 * draws[0] - 1.5, 16 * draws[1] - 8
        self._bias = -0.5 * self._time_weight - self._current_weight * draws[2]
        self._outputs = torch.zeros(_WINDOWS, _UNITS, 2, dtype=torch.double)
        self._start = torch.tensor(START)
        self._train()
        self._earlier = self._outputs.cumsum(dim=0) - self._outputs

    def __call__(self, t: Tensor, current: Tensor) -> Tensor:
        """The states (points, 2) at ``t`` and ``current``, both (points,)."""
        place, drive = (tensor.to(self._bias.device).double() for tensor in (t, current))
        place, drive = place / _SPAN, self._driven * drive
        window = place.long().clamp(0, _WINDOWS - 1)
        whole, _ = self._hidden(torch.ones_like(place), drive)
        within, _ = self._hidden(place - window, drive)
        state = whole[:, None] @ self._earlier[window] + within[:, None] @ self._outputs[window]
        return (state[:, 0] + self._start).to(t.dtype).to(t.device)

    def _hidden(self, phase: Tensor, drive: Tensor) -> tuple[Tensor, Tensor]:
        """The units' change since the window's start, and its rate; each (points, units)."""
        at_start = self._bias + (drive / MOST_CURRENT)[:, None] * self._current_weight
        units = torch.tanh(at_start + phase[:, None] * self._time_weight)
        return units - torch.tanh(at_start), (1 - units**2) * self._time_weight / _SPAN

    def _train(self) -> None:
        axis = torch.linspace(0, 1, _POINTS, dtype=torch.double)
        currents = torch.linspace(0, MOST_CURRENT, 2 * _POINTS if self._driven else 1).double()
        phase, drive = torch.cartesian_prod(axis[::2] if self._driven else axis, currents).T
        change, rate = self._hidden(phase, drive)
        whole, _ = self._hidden(torch.ones_like(phase), drive)
        start = torch.tensor(START, dtype=torch.double).expand(len(phase), 2)
        eye = torch.eye(2, dtype=torch.double)
        for outputs in self._outputs:
            for _ in range(_STEPS):
                state = start + change @ outputs
                error = rate @ outputs - self._field(state, drive)  # (points, 2)
                # The error's derivative by the outputs: (points, 2, units, 2)
                slope = rate[:, None, :, None] * eye[:, None]
                slope = slope - change[:, None, :, None] * self._jacobian(state, drive)[:, :, None]
                slope = slope.reshape(error.numel(), -1)
                normal = slope.T @ slope + _RIDGE * torch.eye(slope.shape[1])
                outputs -= torch.linalg.solve(normal, slope.T @ error.flatten()).view_as(outputs)
            start = start + whole @ outputs

    def _jacobian(self, state: Tensor, drive: Tensor) -> Tensor:
        """The field's derivatives (points, rate, variable), by central differences."""
        nudges = 1e-6 * torch.eye(2, dtype=torch.double)[:, None]
        gaps = self._field(state + nudges, drive) - self._field(state - nudges, drive)
        return gaps.permute(1, 2, 0) / 2e-6


@cache
def teacher(prior: str, device: torch.device | None = None) -> Teacher:
    """A teacher sees no ECG, so one serves every fit in the process. Apple's GPU has no float64."""
    if device is None:
        with torch.no_grad():
            return Teacher(prior)
    moved = copy.copy(teacher(prior))
    if device.type != "mps":
        vars(moved).update(
            {k: v.to(device) for k, v in vars(moved).items() if isinstance(v, Tensor)}
        )
    return moved
