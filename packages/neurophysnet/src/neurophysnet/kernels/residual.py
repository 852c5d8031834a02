"""The mean squared FitzHugh-Nagumo residual of states (batch, windows, 2, nodes, points)."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physioprior.kernels.launch import kernel
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.kernels.simd.vector import Array
from physioprior.kernels.threading import ThreadShare, thread_range
from physioprior.physics.dynamics import difference_residual
from physioprior.physics.neuronal import FitzHughNagumo


def mean_residual_reference(field: FitzHughNagumo, states: Tensor, dt: float) -> Tensor:
    trajectories = states.permute(0, 1, 4, 3, 2)  # (…, points, nodes, 2)
    return difference_residual(field, trajectories, dt, dim=2).mean()


def mean_residual(field: FitzHughNagumo, states: Tensor, dt: float) -> Tensor:
    """``mean_residual_reference``, in one pass with its gradient while a CPU trains."""
    if not is_eager_on_cpu(states):
        return mean_residual_reference(field, states, dt)
    constants = field.a, field.b, field.eps, field.current, field.coupling, 1 / dt
    return _MeanResidual.apply(states.flatten(0, 1).contiguous(), states.new_tensor(constants))


class _MeanResidual(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, states: Tensor, constants: Tensor) -> Tensor:
        n_windows, _, n_nodes, n_points = states.shape
        sums, ctx.half_gradient = states.new_empty(n_windows), torch.zeros_like(states)
        _squared_residuals(states, constants, sums, ctx.half_gradient)
        ctx.count = n_windows * n_nodes * (n_points - 1)
        return sums.sum() / ctx.count

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_mean: Tensor) -> tuple[Tensor, None]:
        return ctx.half_gradient * (2 / ctx.count * d_mean), None


@kernel
def _squared_residuals(
    share: ThreadShare, states: Array, constants: Array, sums: Array, half_gradient: Array
) -> None:
    """Each window's sum of f_v² + f_w², and half its gradient, which is added."""
    a, b, eps, current = constants[0], constants[1], constants[2], constants[3]
    coupling, rate, one, third = constants[4], constants[5], np.float32(1), np.float32(1 / 3)
    n_nodes, n_steps = states.shape[2], states.shape[3] - 1
    leak = coupling * np.float32(n_nodes)  # of a node's own v, through its couplings
    f_v, f_w = np.empty(n_steps, np.float32), np.empty(n_steps, np.float32)
    for window in thread_range(share, len(states)):
        v, w = states[window, 0], states[window, 1]
        d_v, d_w = half_gradient[window, 0], half_gradient[window, 1]
        totals = np.zeros((3, n_steps), np.float32)  # over the nodes: of v, f_v and the squares
        for node in range(n_nodes):
            for t in range(n_steps):
                totals[0, t] += v[node, t]
        for node in range(n_nodes):
            for t in range(n_steps):
                x, y = v[node, t], w[node, t]
                excitation = (
                    x - third * x * x * x - y + current + coupling * totals[0, t] - leak * x
                )
                f_v[t] = (v[node, t + 1] - x) * rate - excitation
                f_w[t] = (w[node, t + 1] - y) * rate - eps * (x + a - b * y)
            for t in range(n_steps):
                totals[1, t] += f_v[t]
                totals[2, t] += f_v[t] * f_v[t] + f_w[t] * f_w[t]
            for t in range(n_steps):
                d_v[node, t] -= (
                    f_v[t] * (rate + one - v[node, t] * v[node, t] - leak) + eps * f_w[t]
                )
                d_w[node, t] += f_v[t] - f_w[t] * (rate - eps * b)
            for t in range(n_steps):
                d_v[node, t + 1] += f_v[t] * rate
                d_w[node, t + 1] += f_w[t] * rate
        for node in range(n_nodes):
            for t in range(n_steps):
                d_v[node, t] -= coupling * totals[1, t]
        sums[window] = totals[2].sum()
