"""Our features: a trial as it differs from its own person's average, in power and in coupling.

People differ more than tasks do. A person's average needs no labels, but it does need their trials.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyriemann.geometry.base import invsqrtm, logm
from scipy import fft

from neurograph_tsc.paper.cleaning import SFREQ
from physioprior.signals.arrays import BoolArray, Float32Array
from physioprior.signals.processing.filters import Signals

BANDS = tuple(pairwise((1, 4, 8, 13, 20, 30, 40)))  # Hz, and the bins of a one-second window
N_BANDS = len(BANDS)

WINDOW = round(SFREQ)
SHRINKAGE = 0.02
FLOOR = 1e-4  # of a power
_STRANGER = 0.25  # trials' worth of the training people's average in every person's own


@dataclass(frozen=True, eq=False)
class Spectra:
    """Of trials, or with a first axis of length 1 of their average."""

    log_power: Float32Array  # (trials, channels, seconds, bands)
    correlation: Float32Array  # (trials, bands, channels, channels)

    @classmethod
    def of(cls, z: Signals) -> Self:
        powers, correlations = zip(*map(_spectra, z), strict=True)
        return cls(np.array(powers, np.float32), np.array(correlations, np.float32))

    def __getitem__(self, rows: BoolArray) -> "Spectra":
        return Spectra(self.log_power[rows], self.correlation[rows])

    def relative_to(self, average: "Spectra") -> tuple[Float32Array, Float32Array]:
        """The network's input (trials, channels, seconds · bands), and unit-length couplings."""
        power = self.log_power - average.log_power
        whitener = invsqrtm(average.correlation[0].astype(np.float64))
        tangents = logm(whitener @ self.correlation @ whitener).reshape(len(power), -1)
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-6
        return power.reshape(*power.shape[:2], -1), tangents.astype(np.float32)


def average(parts: Sequence[Spectra], prior: Spectra | None = None) -> Spectra:
    """``prior`` keeps a lone trial from being its own average."""
    counts = [len(part.log_power) for part in parts] + [_STRANGER] * (prior is not None)
    parts = [*parts, prior] if prior else parts
    powers = [part.log_power.mean(axis=(0, 2), keepdims=True) for part in parts]
    correlations = [part.correlation.mean(axis=0, keepdims=True) for part in parts]
    return Spectra(*(np.average(x, 0, counts).astype(np.float32) for x in (powers, correlations)))


def _spectra(z: Float32Array) -> tuple[Float32Array, Float32Array]:
    """Of one trial (channels, samples), from half-overlapping windows."""
    windows = sliding_window_view(z, WINDOW, axis=1)[:, :: WINDOW // 2]
    bins = fft.rfft(windows * np.hanning(WINDOW).astype(np.float32))
    powers, correlations = [], []
    for low, high in BANDS:
        band = bins[..., low:high]
        powers.append(np.log((np.abs(band[:, ::2]) ** 2).mean(axis=-1) + FLOOR))
        flat = band.reshape(len(z), -1)
        flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9)
        correlations.append(
            (1 - SHRINKAGE) * (flat @ flat.conj().T).real + SHRINKAGE * np.eye(len(z))
        )
    return np.stack(powers, axis=-1), np.array(correlations)
