"""Muon (Jordan et al., 2024): momentum, with each matrix's step made nearly orthogonal.

``torch.optim.Muon`` iterates in bfloat16, which most CPUs emulate at a fraction of float32's speed.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from physioprior.models.training.loop import Schedule

_MOMENTUM = 0.95
_RATE_FACTOR = 5.0  # Muon's learning rate, as a multiple of Adam's
# The Newton-Schulz iteration, whose quintic polynomial drives each singular value towards 1
_QUINTIC = (3.4445, -4.775, 2.0315)
_ITERATIONS = 5


def orthogonalise(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    a, b, c = _QUINTIC
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        polynomial = gram.addmm(gram, gram, beta=b, alpha=c)  # b · G + c · G²
        matrix = matrix.addmm(polynomial, matrix, beta=a)
    return matrix


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
                velocity.lerp_(weight.grad, 1 - _MOMENTUM)
                step = orthogonalise(weight.grad.lerp(velocity, _MOMENTUM).flatten(1))
                step_size = group["lr"] * max(1, len(step) / step.shape[1]) ** 0.5
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(step.reshape(weight.shape), alpha=step_size)


def muon_and_adam(
    network: nn.Module, part: nn.Module, schedule: Schedule, weight_decay: float
) -> list[torch.optim.Optimizer]:
    """Muon for the matrices and filters of ``part``, and Adam for the rest of the network."""
    matrices = {id(w): w for w in part.parameters() if w.ndim > 1}
    return [
        schedule.adam(w for w in network.parameters() if id(w) not in matrices),
        Muon(matrices.values(), _RATE_FACTOR * schedule.learning_rate, weight_decay),
    ]
