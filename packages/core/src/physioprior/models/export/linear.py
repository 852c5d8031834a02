"""Linear layers that hold fitted NumPy arrays."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


def constant(values: Any, dtype: torch.dtype = torch.float32) -> Tensor:
    """A module buffer that holds a copy of ``values``."""
    return nn.Buffer(torch.from_numpy(np.array(values, order="C")).to(dtype))


class Mixing(nn.Module):
    """Multiplies the channels by ``matrix``, of shape (outputs, channels)."""

    def __init__(self, matrix: Any) -> None:
        super().__init__()
        self.matrix = constant(matrix)

    def forward(self, signals: Tensor) -> Tensor:
        return self.matrix @ signals


class Readout(nn.Module):
    """(trials, …) → (trials, classes), with ``weights`` (classes, …), in float64."""

    def __init__(self, weights: Any, bias: Any) -> None:
        super().__init__()
        self.weights = constant(np.reshape(weights, (len(bias), -1)).T, torch.float64)
        self.bias = constant(bias, torch.float64)

    def forward(self, features: Tensor) -> Tensor:
        return features.flatten(1).double() @ self.weights + self.bias
