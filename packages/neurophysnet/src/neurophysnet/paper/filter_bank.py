"""Bands and windows. They do not depend on the weights, so each trial goes through them once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import signal
from torch import Tensor

from physioprior._utils.errors import InputError
from physioprior.signals.processing.filters import Bands, Signals

SFREQ = 250.0
BANDS = tuple((low, low + 4) for low in range(4, 40, 4))

_TRANSITION = 2.0  # Hz from a band's edge to its stop band
_ORDER, _STOP_DB = 4, 30.0
_DECIMATION = 3  # for the convolutions: the paper's last stop band begins at about the new limit
_LEAST_POWER = 1e-8  # µV², so that a flat trial has a logarithm
_CHUNK = 32  # trials filtered at once, in float64


def check_filter_bank(bands: Bands, sfreq: float) -> None:
    """``sfreq`` is the recording's own rate."""
    for low, high in bands:
        if high >= sfreq / 2:
            raise InputError(
                f"The band {low:g}–{high:g} Hz reaches half the sampling rate of {sfreq:g} Hz, "
                f"past which nothing is recorded. Check sfreq, or give bands "
                f"below {sfreq / 2:g} Hz."
            )
        if not _TRANSITION < low < high < SFREQ / 2 - _TRANSITION:
            raise InputError(
                f"The band {low:g}–{high:g} Hz does not suit the filters. Give rising edges "
                f"between {_TRANSITION:g} and {SFREQ / 2 - _TRANSITION:g} Hz."
            )


def in_bands(signals: Signals, bands: Bands) -> NDArray[np.float32]:
    """Causal Chebyshev II filters: (trials, channels, time) → (trials, bands, channels, time)."""
    out = np.empty((len(signals), len(bands), *signals.shape[1:]), np.float32)
    moving = signals - signals[..., :1]  # a step at the first sample would ring in every band
    for band, (low, high) in enumerate(bands):
        out[:, band] = signal.sosfilt(sections(low, high), moving)
    return out


@lru_cache
def sections(low: float, high: float) -> NDArray[np.float64]:
    stops = low - _TRANSITION, high + _TRANSITION
    return signal.cheby2(_ORDER, _STOP_DB, stops, "bandpass", fs=SFREQ, output="sos")


@dataclass(frozen=True)
class FilterBank:
    """``n_windows`` are spread evenly over a trial, and each covers ``share`` of it."""

    bands: Bands
    n_windows: int
    share: float
    shrinkage: float

    def n_times(self, samples: int) -> int:
        """The length of a window of the band signals, for trials of so many samples."""
        return -(-self._length(samples) // _DECIMATION)

    def _length(self, samples: int) -> int:
        return max(round(self.share * samples), 2)

    def __call__(self, signals: Signals) -> tuple[Tensor, Tensor]:
        """(trials, channels, samples) at 250 Hz → the two inputs of ``NeuroPhysNet``, in µV."""
        parts = [self._chunk(signals[a : a + _CHUNK]) for a in range(0, len(signals), _CHUNK)]
        waves, covariances = zip(*parts, strict=True)
        return torch.cat(waves), torch.cat(covariances)

    def _chunk(self, signals: Signals) -> tuple[Tensor, Tensor]:
        return self.windowed(torch.from_numpy(in_bands(signals, self.bands)))

    def windowed(self, filtered: Tensor) -> tuple[Tensor, Tensor]:
        """The same from (trials, bands, channels, samples)."""
        channels, samples = filtered.shape[2:]
        length = self._length(samples)
        starts = np.linspace(0, samples - length, self.n_windows).round().astype(int).tolist()
        windows = torch.stack([filtered[..., a : a + length] for a in starts], dim=1)
        waves = windows[..., ::_DECIMATION].flatten(2, 3).mT.contiguous()
        windows -= windows.mean(dim=-1, keepdim=True)
        covariances = windows @ windows.mT / length
        mean_power = covariances.diagonal(dim1=-2, dim2=-1).mean(dim=-1)[..., None, None]
        ridge = (self.shrinkage * mean_power + _LEAST_POWER) * torch.eye(
            channels, device=filtered.device
        )
        return waves, (1 - self.shrinkage) * covariances + ridge
