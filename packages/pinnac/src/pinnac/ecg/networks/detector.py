"""The trained detector. Its twin, which is trained, is ``pinnac.recipe.networks.Detector``."""

import numpy as np

from physioprior.signals.arrays import Floats
from pinnac.ecg.networks.layers import Dense, Weights, relu, sigmoid

RATE = 120.0  # Hz
BEAT_STEP, STATE_STEP = 4, 16  # samples for each output
STATES = ("fast", "noise", "pulse")
GAPS = {"fine": (1, 3), "coarse": (1, 2, 4, 8, 12), "joint": (1, 2)}  # between each layer's taps


class Detecting:
    def __init__(self, weights: Weights) -> None:
        names = [name.removesuffix(".0.weight") for name in weights if name.endswith(".0.weight")]
        self._layers = {name: Dense.of_convolution(weights, name) for name in names}
        self._layers |= {name: Dense.of(weights, name) for name in ("up", "beats", "states")}

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """(2, samples) → the logits of beats (steps,), and the states' probabilities (3, steps)."""
        layers, share = self._layers, STATE_STEP // BEAT_STEP
        fine = _convolved(layers["stem.1"], _convolved(layers["stem.0"], x, 2), 2)
        self._refine(fine, "fine")
        coarse = _convolved(layers["down"], fine, share)
        self._refine(coarse, "coarse")
        up = layers["up"](coarse)
        for phase in range(share):
            fine[:, phase::share] += up
        self._refine(fine, "joint")
        return layers["beats"](fine)[0], sigmoid(layers["states"](coarse))

    def _refine(self, x: Floats, part: str) -> None:
        for number, gap in enumerate(GAPS[part]):
            x += _convolved(self._layers[f"{part}.{number}"], x, gap=gap)


def _convolved(layer: Dense, x: Floats, stride: int = 1, gap: int = 1) -> Floats:
    """(inputs, samples) → (outputs, samples / stride), with zeros beyond the ends."""
    size, steps = layer.weight.shape[1] // len(x), x.shape[1] // stride
    padding = (gap * (size - 1) - stride) // 2 + 1
    windows = np.empty((size * len(x) + 1, steps), np.float32)
    phases = [np.ascontiguousarray(x[:, phase::stride]) for phase in range(stride)]
    windows[-1] = 1  # for the bias
    for tap, own in enumerate(windows[:-1].reshape(size, len(x), steps)):
        shift, phase = divmod(tap * gap - padding, stride)
        first, stop = min(max(-shift, 0), steps), max(min(steps - shift, steps), 0)
        own[:, :first] = own[:, stop:] = 0
        own[:, first:stop] = phases[phase][:, first + shift : stop + shift]
    return relu(np.hstack([layer.weight, layer.bias]) @ windows)
