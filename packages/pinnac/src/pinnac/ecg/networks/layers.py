"""Trained layers in NumPy. Features come first, so that every loop runs along many examples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.learning.model_file import under
from physioprior.signals.arrays import Floats

Weights = Mapping[str, NDArray[Any]]  # a torch module's state, by its names

_EPSILON = 1e-5  # of torch's norms
_ZEROS = np.zeros(2**14, np.float32)


def relu(x: Floats) -> Floats:
    """In place, of a contiguous array. NumPy takes four times as long to compare with a scalar."""
    flat = x.reshape(-1)
    rest = len(flat) % len(_ZEROS)
    for part in (flat[:rest], flat[rest:].reshape(-1, len(_ZEROS))):
        np.maximum(part, _ZEROS[: part.shape[-1]], out=part)
    return x


def sigmoid(x: Floats) -> Floats:
    return (1 + np.tanh(x / 2)) / 2


def softmax(x: NDArray[Any], axis: int) -> NDArray[Any]:
    powers = x - x.max(axis, keepdims=True)
    np.exp(powers, out=powers)
    powers /= powers.sum(axis, keepdims=True)
    return powers


def asinh(x: Floats) -> Floats:
    """NumPy's own has no vector code for most processors."""
    size = x * x
    size += 1
    np.sqrt(size, out=size)
    size += np.abs(x)
    return np.copysign(np.log(size, out=size), x, out=size)


def normalised(x: Floats, norm: Weights, out: Floats | None = None) -> Floats:
    """``nn.LayerNorm`` of (features, examples)."""
    mean = np.full(len(x), 1 / len(x), np.float32)
    out = np.subtract(x, mean @ x, out=out)
    out *= 1 / np.sqrt(mean @ (out * out) + _EPSILON)
    out *= norm["weight"][:, None]
    out += norm["bias"][:, None]
    return out


@dataclass(frozen=True, eq=False)
class Dense:
    weight: Floats  # (outputs, inputs)
    bias: Floats  # (outputs, 1)

    @classmethod
    def of(cls, weights: Weights, name: str) -> Self:
        weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        return cls(weight.reshape(len(weight), -1), bias[:, None])

    @classmethod
    def of_convolution(cls, weights: Weights, name: str) -> Self:
        """A ``FlatConvolution`` without its ReLU. It reads a window, place after place."""
        norm = under(weights, f"{name}.1")
        gain: Any = norm["weight"] / np.sqrt(norm["running_var"] + _EPSILON)
        taps = weights[f"{name}.0.weight"][:, :, 0].mT  # (outputs, taps, inputs)
        bias = norm["bias"] - gain * norm["running_mean"]
        return cls(gain[:, None] * taps.reshape(len(gain), -1), bias[:, None])

    def __call__(self, x: Floats) -> Floats:
        """(…, inputs, examples) → (…, outputs, examples)."""
        out = self.weight @ x
        out += self.bias
        return out
