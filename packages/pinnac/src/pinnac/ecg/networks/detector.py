"""The trained detector. Its twin, which is trained, is ``pinnac.recipe.networks.Detector``."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from physioprior.signals.arrays import Floats
from pinnac.ecg.networks.layers import Dense, Weights, relu, sigmoid

RATE = 120.0  # Hz
BEAT_STEP, STATE_STEP = 4, 16  # samples for each output
STATES = ("fast", "noise", "pulse")
GAPS = {"fine": (1, 3), "coarse": (1, 2, 4, 8, 12), "joint": (1, 2)}  # between each layer's taps


class Detecting:
    """Time comes first here, so that each window of a convolution is a row as it lies."""

    def __init__(self, weights: Weights) -> None:
        names = [name.removesuffix(".0.weight") for name in weights if name.endswith(".0.weight")]
        self._taps = {name: _taps(weights, name) for name in names}
        self._up, self._beats, self._states = (
            Dense.of(weights, name) for name in ("up", "beats", "states")
        )

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """(2, samples) → the logits of beats (steps,), and the states' probabilities (3, steps)."""
        taps, share = self._taps, STATE_STEP // BEAT_STEP
        fine = _convolved(taps["stem.1"], _convolved(taps["stem.0"], x.T, 2), 2)
        self._refine(fine, "fine")
        coarse = _convolved(taps["down"], fine, share)
        self._refine(coarse, "coarse")
        fine += np.repeat(coarse @ self._up.weight.T + self._up.bias.T, share, axis=0)
        self._refine(fine, "joint")
        return self._beats(fine.T)[0], sigmoid(self._states(coarse.T))

    def _refine(self, x: Floats, part: str) -> None:
        for number, gap in enumerate(GAPS[part]):
            x += _convolved(self._taps[f"{part}.{number}"], x, gap=gap)


def _taps(weights: Weights, name: str) -> Floats:
    """(taps, inputs + 1, outputs). The last input is always 1, and brings the bias."""
    layer, inputs = Dense.of_convolution(weights, name), weights[f"{name}.0.weight"].shape[1]
    taps = np.pad(layer.weight.T.reshape(-1, inputs, len(layer.bias)), ((0, 0), (0, 1), (0, 0)))
    taps[0, -1] = layer.bias[:, 0]
    return taps


def _convolved(taps: Floats, x: Floats, stride: int = 1, gap: int = 1) -> Floats:
    """(samples, inputs) → (samples / stride, outputs), with zeros beyond the ends.

    It takes a stride or a gap. With a gap, every ``gap``-th sample is a signal of its own.
    """
    (size, width, outputs), steps = taps.shape, len(x) // stride
    # BLAS takes no rows that overlap, so the windows are dealt to several matrices in turn.
    before, turns = (size - 1 - stride) // 2 + 1, -(-size // stride)
    rows = -(-steps // (gap * turns))
    signals = np.empty((gap, rows * turns * stride + size, width), np.float32)
    for phase, signal in enumerate(signals):
        stop = before + len(own := x[phase::gap])
        signal[:before] = signal[stop:] = 0
        signal[before:stop, :-1], signal[:, -1] = own, 1
    apart, sample, value = signals.strides
    strides = apart, stride * sample, turns * stride * sample, value
    windows = as_strided(signals, (gap, turns, rows, size * width), strides)
    out = np.empty((rows, turns, gap, outputs), np.float32)
    np.matmul(windows, taps.reshape(-1, outputs), out=out.transpose(2, 1, 0, 3))
    return relu(out).reshape(-1, outputs)[:steps]
