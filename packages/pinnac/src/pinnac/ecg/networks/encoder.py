"""The trained twin of ``tuned.sequence.network.SequenceEncoder``."""

from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import as_strided

from physioprior.learning.model_file import under
from physioprior.signals.arrays import Floats
from pinnac.ecg.networks.layers import Dense, Weights, normalised, relu, softmax
from pinnac.ecg.networks.measures import APART, compared
from pinnac.tuned.sequence.rows import GAPS, overlapping_runs, padded

_RUNS_AT_ONCE = 12  # fewer wait for the interpreter's lock, and more leave the processor's cache
_MARGIN = 3  # places at each end of a wave, for the widest convolution


class Encoding:
    def __init__(self, weights: Weights) -> None:
        shape = [Dense.of_convolution(weights, f"shape.{number}") for number in range(4)]
        flat, maps = Dense.of(weights, "shape.5"), len(shape[-1].bias)
        by_place = flat.weight.reshape(len(flat.bias), maps, -1).mT.reshape(flat.weight.shape)
        *self._shape, self._flat = accumulate([*shape, Dense(by_place, flat.bias)], _taking_bias)
        # Each map is followed by its negative, which is that of the wave upside down.
        first = shape[0].weight
        self._signed = np.stack([first, -first], axis=1).reshape(2 * len(first), -1)
        self._joint = Dense.of(weights, "joint.0"), Dense.of(weights, "joint.2")
        self._neighbours = [
            (under(own, "norm"), Dense.of(own, "join"), Dense.of(own, "out"))
            for own in (under(weights, f"neighbours.{number}") for number in range(len(GAPS)))
        ]
        self._top = under(weights, "top.0"), Dense.of(weights, "top.1")

    def __call__(self, rows: Floats) -> Floats:
        """h (features, 2, beats) of one stretch's rows: as they are, and upside down."""
        h = np.empty((len(self._top[1].bias), 2, len(rows)), np.float32)
        pieces = list(overlapping_runs(rows))
        for start in range(0, len(pieces), _RUNS_AT_ONCE):
            batch = pieces[start : start + _RUNS_AT_ONCE]
            runs = np.stack([padded(rows[read]) for read, _ in batch])
            first, stop = min(own.start for _, own in batch), max(own.stop for _, own in batch)
            found = self._read(*compared(runs, len(batch[0][0])), slice(first, stop))
            for number, (read, part) in enumerate(batch):
                own = found[:, :, number, part.start - first : part.stop - first]
                h[..., read[part][0] : read[part][-1] + 1] = own
        return h

    def _read(self, images: Floats, measures: Floats, wanted: slice) -> Floats:
        """(features, 2, runs, ``wanted`` beats). The others are context, until the last layer."""
        runs, beats = measures.shape[1:]
        shapes = relu(self._flat(self._convolved(images.reshape(len(images), 3, -1))))
        both = np.concatenate([shapes, np.tile(measures.reshape(len(measures), -1), 2)])
        h = self._joint[1](relu(self._joint[0](both)))
        width, around = len(h), softmax(APART[:beats, :beats] / -12, axis=0)
        parts = np.empty((4, width * 2 * runs, beats), np.float32)
        earlier, own, later, mean = parts
        for gap, (norm, join, out) in zip(GAPS, self._neighbours, strict=True):
            normalised(h, norm, own.reshape(h.shape))
            earlier.reshape(-1)[gap:] = own.reshape(-1)[:-gap]
            later.reshape(-1)[:-gap] = own.reshape(-1)[gap:]
            earlier[:, :gap] = later[:, -gap:] = 0
            np.matmul(own, around, out=mean)
            if join is self._neighbours[-1][1]:
                parts, h = parts[..., wanted], h.reshape(-1, beats)[:, wanted].reshape(width, -1)
            h += out(relu(join(parts.reshape(4 * width, -1))))
        return relu(self._top[1](normalised(h, self._top[0]))).reshape(
            len(self._top[1].bias), 2, runs, -1
        )

    def _convolved(self, images: Floats) -> Floats:
        """(places, 3, beats) → (places · maps, 2 · beats), less the last bias.

        Each layer halves the places.
        """
        (places, _, beats), first = images.shape, self._shape[0]
        x = _with_margins(places, np.zeros((3, beats), np.float32))
        x[_MARGIN:-_MARGIN] = images
        for layer in self._shape:
            windows, floor = _windows(x, layer), np.repeat(-layer.bias, 2 * beats, axis=1)
            x = _with_margins(len(windows), floor)
            inner, weight = x[_MARGIN:-_MARGIN], self._signed if layer is first else layer.weight
            np.matmul(weight, windows, out=inner.reshape(len(inner), len(weight), -1))
            np.maximum(inner, floor, out=inner)
        return inner.reshape(-1, 2 * beats)


def _taking_bias(before: Dense, layer: Dense) -> Dense:
    """relu(x + b) is max(x, −b) + b, and it costs the next layer nothing to add that b."""
    left = np.tile(before.bias, (layer.weight.shape[1] // len(before.bias), 1))
    return Dense(layer.weight, layer.bias + layer.weight @ left)


def _windows(x: Floats, layer: Dense) -> Floats:
    """(places / 2, taps · maps, beats). With places first, each window is a matrix as it lies."""
    inputs = layer.weight.shape[1]
    shape, steps = (len(x) // 2 - _MARGIN, inputs, x.shape[2]), (2 * x.strides[0], *x.strides[1:])
    return as_strided(x[_MARGIN - inputs // x.shape[1] // 2 :], shape, steps)


def _with_margins(places: int, margin: Floats) -> Floats:
    x = np.empty((places + 2 * _MARGIN, *margin.shape), np.float32)
    x[:_MARGIN] = x[-_MARGIN:] = margin
    return x
