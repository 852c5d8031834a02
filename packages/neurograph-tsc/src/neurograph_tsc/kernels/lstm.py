"""An LSTM on a CPU, with its hidden units in the SIMD lanes.

Sequences are (batch, steps, ·), and the gates are in torch's order: input, forget, cell, output.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.kernels.launch import kernel
from physioprior.kernels.matmul import linear, matmul
from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.kernels.simd.exponentials import sigmoid, tanh
from physioprior.kernels.simd.memory import load, scratch, store
from physioprior.kernels.simd.products import product
from physioprior.kernels.simd.vector import LANES, Array, splat
from physioprior.kernels.threading import ThreadShare, thread_range


def lstm_states_reference(lstm: nn.RNNBase, x: Tensor) -> Tensor:
    """(batch, steps, inputs) → (batch, steps, hidden), for one layer that starts from zeros."""
    return lstm(x)[0]


def lstm_states(lstm: nn.RNNBase, x: Tensor) -> Tensor:
    """``lstm_states_reference``, fused on a CPU if the units fill whole vectors."""
    input_weight, recurrent_weight, input_bias, recurrent_bias = lstm.parameters()
    if lstm.hidden_size % LANES or not is_eager_on_cpu(x, input_weight):
        return lstm_states_reference(lstm, x)
    return _Recurrence.apply(linear(x, input_weight, input_bias + recurrent_bias), recurrent_weight)


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, drive: Tensor, weight: Tensor) -> Tensor:
        shape = *drive.shape[:2], weight.shape[1]
        gates, hidden, cells = (
            drive.new_empty(drive.shape),
            drive.new_empty(shape),
            drive.new_empty(shape),
        )
        _forward(drive.contiguous(), weight.T.contiguous(), gates, hidden, cells)
        ctx.save_for_backward(gates, weight, hidden, cells)
        return hidden

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_hidden: Tensor) -> tuple[Tensor, Tensor]:
        gates, weight, hidden, cells = ctx.saved_tensors
        d_drive, previous = torch.empty_like(gates), F.pad(hidden, (0, 0, 1, -1))
        _backward(gates, weight.contiguous(), cells, d_hidden.contiguous(), d_drive)
        return d_drive, matmul(d_drive.flatten(0, 1).T, previous.flatten(0, 1))


@kernel
def _forward(
    share: ThreadShare, drive: Array, weight: Array, gates: Array, hidden: Array, cells: Array
) -> None:
    n, trials = len(weight), thread_range(share, len(drive))
    previous, recurrent = scratch(len(trials), n), scratch(len(trials), 4 * n)
    for t in range(drive.shape[1]):
        product(previous, weight, recurrent, False)
        for k, b in enumerate(trials):
            for j in range(0, 4 * n, LANES):
                total = load(drive, (b, t, j)) + load(recurrent, (k, j))
                store(gates, (b, t, j), tanh(total) if 2 * n <= j < 3 * n else sigmoid(total))
            for j in range(0, n, LANES):
                cell = load(gates, (b, t, j)) * load(gates, (b, t, 2 * n + j))
                if t:
                    cell = cell + load(gates, (b, t, n + j)) * load(cells, (b, t - 1, j))
                store(cells, (b, t, j), cell)
                store(previous, (k, j), load(gates, (b, t, 3 * n + j)) * tanh(cell))
                store(hidden, (b, t, j), load(previous, (k, j)))


@kernel
def _backward(
    share: ThreadShare, gates: Array, weight: Array, cells: Array, d_hidden: Array, d_drive: Array
) -> None:
    n, trials = weight.shape[1], thread_range(share, len(gates))
    carried_hidden, carried_cell = scratch(len(trials), n), scratch(len(trials), n)
    d_step = scratch(len(trials), 4 * n)
    for t in range(gates.shape[1] - 1, -1, -1):
        for k, b in enumerate(trials):
            for j in range(0, n, LANES):
                i, f = load(gates, (b, t, j)), load(gates, (b, t, n + j))
                g, o = load(gates, (b, t, 2 * n + j)), load(gates, (b, t, 3 * n + j))
                squashed = tanh(load(cells, (b, t, j)))
                previous = load(cells, (b, t - 1, j)) if t else splat(0.0)
                d_h = load(d_hidden, (b, t, j)) + load(carried_hidden, (k, j))
                d_cell = load(carried_cell, (k, j)) + d_h * o * (1.0 - squashed * squashed)
                store(carried_cell, (k, j), d_cell * f)
                store(d_step, (k, j), d_cell * g * i * (1.0 - i))
                store(d_step, (k, n + j), d_cell * previous * f * (1.0 - f))
                store(d_step, (k, 2 * n + j), d_cell * i * (1.0 - g * g))
                store(d_step, (k, 3 * n + j), d_h * squashed * o * (1.0 - o))
            for j in range(0, 4 * n, LANES):
                store(d_drive, (b, t, j), load(d_step, (k, j)))
        product(d_step, weight, carried_hidden, False)
