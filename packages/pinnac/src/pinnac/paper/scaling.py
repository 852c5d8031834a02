"""From beats to a network's inputs, with numbers that come from the training beats alone."""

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


def standardising(rows: Float32Array, waveforms: bool) -> tuple[Float64Array, Float64Array]:
    """The mean and the gain. A waveform's samples share one gain, and features have one each."""
    mean, variance = rows.mean(axis=0, dtype=float), rows.var(axis=0, dtype=float)
    if waveforms:
        variance = np.full_like(variance, variance.mean())
    constant = variance <= (1e-6 * mean) ** 2
    return mean, ~constant / np.sqrt(np.where(constant, 1, variance))
