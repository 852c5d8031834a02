"""Scaling beats into a network's inputs, with statistics of the training beats alone."""

from dataclasses import dataclass

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array


@dataclass(frozen=True, eq=False)
class Scaling:
    mean: Float32Array  # (features,)
    gain: Float32Array  # (features,), or (features, components) to whiten

    def __call__(self, rows: Float32Array) -> Float32Array:
        centred = rows - self.mean
        return centred * self.gain if self.gain.ndim == 1 else centred @ self.gain


def mean_and_gain(rows: Float32Array, waveforms: bool) -> tuple[Float64Array, Float64Array]:
    """A waveform's samples share one gain, and features have one each. A constant column gets 0."""
    mean, variance = rows.mean(axis=0, dtype=float), rows.var(axis=0, dtype=float)
    if waveforms:
        variance = np.full_like(variance, variance.mean())
    is_constant = variance <= (1e-6 * mean) ** 2
    return mean, ~is_constant / np.sqrt(np.where(is_constant, 1, variance))
