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

from pinnac.paper.equations import CURRENT_GAINS, FIELDS, INITIAL_STATE
from pinnac.paper.time_grid import DURATION, MAX_CURRENT

_N_WINDOWS = 80
_UNITS = 64  # of the shared tanh layer
_N_POINTS = 16  # collocation times in a window; with a current, 8 times at each of 32 currents
_GAUSS_NEWTON_STEPS = 6  # for each window
_RIDGE = 1e-9
_WINDOW_DURATION = DURATION / _N_WINDOWS


class Teacher:
    """Φ(t, I) of equation 7, in float64: its output weights nearly cancel."""

    def __init__(self, prior: str) -> None:
        self._field, self._driven = FIELDS[prior], CURRENT_GAINS[prior]
        generator = torch.Generator().manual_seed(0)
        draws = torch.rand(3, _UNITS, generator=generator, dtype=torch.double)
        self._time_weight = 3 * draws[0] - 1.5
        self._current_weight = 16 * draws[1] - 8
        # Each unit crosses zero in the middle of a window, at a random current.
        self._bias = -0.5 * self._time_weight - self._current_weight * draws[2]
        self._outputs = torch.zeros(_N_WINDOWS, _UNITS, 2, dtype=torch.double)
        self._start = torch.tensor(INITIAL_STATE)
        self._train()
        self._earlier_outputs = self._outputs.cumsum(dim=0) - self._outputs

    def __call__(self, t: Tensor, current: Tensor) -> Tensor:
        """The states (points, 2) at ``t`` and ``current``, both (points,)."""
        position = t.to(self._bias.device).double() / _WINDOW_DURATION  # in windows
        drive = self._driven * current.to(self._bias.device).double()
        window = position.long().clamp(0, _N_WINDOWS - 1)
        at_end, _ = self._hidden(torch.ones_like(position), drive)
        within, _ = self._hidden(position - window, drive)
        earlier_change = at_end[:, None] @ self._earlier_outputs[window]
        state = earlier_change + within[:, None] @ self._outputs[window]
        return (state[:, 0] + self._start).to(t.dtype).to(t.device)

    def _hidden(self, phase: Tensor, drive: Tensor) -> tuple[Tensor, Tensor]:
        """The units' change since the window's start, and its rate; each (points, units)."""
        at_start = self._bias + (drive / MAX_CURRENT)[:, None] * self._current_weight
        units = torch.tanh(at_start + phase[:, None] * self._time_weight)
        return units - torch.tanh(at_start), (1 - units**2) * self._time_weight / _WINDOW_DURATION

    def _train(self) -> None:
        axis = torch.linspace(0, 1, _N_POINTS, dtype=torch.double)
        currents = torch.linspace(0, MAX_CURRENT, 2 * _N_POINTS if self._driven else 1).double()
        phase, drive = torch.cartesian_prod(axis[::2] if self._driven else axis, currents).T
        change, rate = self._hidden(phase, drive)
        at_end, _ = self._hidden(torch.ones_like(phase), drive)
        start = torch.tensor(INITIAL_STATE, dtype=torch.double).expand(len(phase), 2)
        eye = torch.eye(2, dtype=torch.double)
        for outputs in self._outputs:
            for _ in range(_GAUSS_NEWTON_STEPS):
                state = start + change @ outputs
                error = rate @ outputs - self._field(state, drive)  # (points, 2)
                # The error's derivative with respect to the outputs: (points, 2, units, 2)
                of_rate = rate[:, None, :, None] * eye[:, None]
                of_field = change[:, None, :, None] * self._field_jacobian(state, drive)[:, :, None]
                jacobian = (of_rate - of_field).reshape(error.numel(), -1)
                normal = jacobian.T @ jacobian + _RIDGE * torch.eye(jacobian.shape[1])
                outputs -= torch.linalg.solve(normal, jacobian.T @ error.flatten()).view_as(outputs)
            start = start + at_end @ outputs

    def _field_jacobian(self, state: Tensor, drive: Tensor) -> Tensor:
        """The field's derivatives (points, rate, variable), by central differences."""
        offsets = 1e-6 * torch.eye(2, dtype=torch.double)[:, None]
        differences = self._field(state + offsets, drive) - self._field(state - offsets, drive)
        return differences.permute(1, 2, 0) / 2e-6


@cache
def teacher(prior: str, device: torch.device | None = None) -> Teacher:
    """The trained teacher of a prior. It sees no ECG, so one serves every fit in the process."""
    if device is None:
        with torch.no_grad():
            return Teacher(prior)
    moved = copy.copy(teacher(prior))
    if device.type != "mps":  # Apple's GPU has no float64
        for name, value in vars(teacher(prior)).items():
            if isinstance(value, Tensor):
                setattr(moved, name, value.to(device))
    return moved
