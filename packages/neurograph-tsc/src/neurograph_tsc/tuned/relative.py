"""Our features: a trial's band power and coupling, relative to its subject's average.

Subjects differ more than tasks do. A subject's average needs their trials, but no labels.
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
POWER_FLOOR = 1e-4  # added to a power before its logarithm
_PRIOR_TRIALS = 0.25  # weight of the training data's average in a subject's average, in trials


@dataclass(frozen=True, eq=False)
class Spectra:
    """The band powers and correlations of trials. For an average, the first axis has length 1."""

    log_power: Float32Array  # (trials, channels, seconds, bands)
    correlation: Float32Array  # (trials, bands, channels, channels)

    @classmethod
    def from_signals(cls, z: Signals) -> Self:
        powers, correlations = zip(*map(_trial_spectra, z), strict=True)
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
    """The mean over all trials. With a ``prior``, a single trial still differs from its average."""
    counts: list[float] = [len(part.log_power) for part in parts]
    if prior is not None:
        parts = [*parts, prior]
        counts.append(_PRIOR_TRIALS)
    powers = [part.log_power.mean(axis=(0, 2), keepdims=True) for part in parts]
    correlations = [part.correlation.mean(axis=0, keepdims=True) for part in parts]
    return Spectra(*(np.average(x, 0, counts).astype(np.float32) for x in (powers, correlations)))


def _trial_spectra(z: Float32Array) -> tuple[Float32Array, Float32Array]:
    """The log powers and correlations of one trial (channels, samples), in windows of 1 s."""
    windows = sliding_window_view(z, WINDOW, axis=1)[:, :: WINDOW // 2]
    bins = fft.rfft(windows * np.hanning(WINDOW).astype(np.float32))
    powers, correlations = [], []
    for low, high in BANDS:
        band = bins[..., low:high]
        powers.append(np.log((np.abs(band[:, ::2]) ** 2).mean(axis=-1) + POWER_FLOOR))
        flat = band.reshape(len(z), -1)
        flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9)
        correlation = (flat @ flat.conj().T).real
        correlations.append((1 - SHRINKAGE) * correlation + SHRINKAGE * np.eye(len(z)))
    return np.stack(powers, axis=-1), np.array(correlations)
