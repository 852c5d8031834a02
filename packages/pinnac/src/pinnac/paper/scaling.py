"""From beats to a network's inputs, with numbers that come from the training beats alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

_COMPONENTS = 64
_WHITENESS = 0.6  # at 1, components that hold nothing but noise would weigh as much as the QRS


@dataclass(frozen=True, eq=False)
class Scaling:
    mean: Floats  # (features,)
    gain: Floats  # (features,), or (features, components) to whiten

    def __call__(self, rows: Floats) -> Floats:
        centred = rows - self.mean
        return centred * self.gain if self.gain.ndim == 1 else centred @ self.gain


def fit_scaling(rows: Floats, waveforms: bool, whiten: bool) -> Scaling:
    """The samples of a waveform share one scale, and features have one each."""
    mean, variance = rows.mean(axis=0, dtype=float), rows.var(axis=0, dtype=float)
    if waveforms:
        variance = np.full_like(variance, variance.mean())
    constant = variance <= (1e-6 * mean) ** 2
    gain = ~constant / np.sqrt(np.where(constant, 1, variance))
    if whiten and not constant.all():
        scaled = (rows - mean) * gain
        powers, axes = np.linalg.eigh(scaled.T @ scaled / len(rows))
        powers, axes = powers[::-1][:_COMPONENTS], axes[:, ::-1][:, :_COMPONENTS]
        powers = np.maximum(powers, 1e-8 * powers[0])
        gains = powers ** (-_WHITENESS / 2)
        gain = gain[:, None] * axes * gains / np.sqrt(np.mean(powers * gains**2))
    return Scaling(mean.astype(np.float32), gain.astype(np.float32))
