"""The filter bank and the time windows. They have no weights, so they run once before training."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import signal
from torch import Tensor

from physioprior._utils.errors import InputError
from physioprior.kernels import iir
from physioprior.signals.processing.filters import Bands, Signals, trial_chunks

SFREQ = 250.0
BANDS = tuple((low, low + 4) for low in range(4, 40, 4))

_TRANSITION = 2.0  # Hz from a band's edge to its stop band
_ORDER, _STOP_DB = 4, 30.0
_DECIMATION = 3  # to 83 Hz for the convolutions; the last stop band starts near its Nyquist limit
_MIN_POWER = 1e-8  # µV², so that a flat trial has a logarithm


def check_filter_bank(bands: Bands, sfreq: float) -> None:
    """Check the bands against the filters' limits and the recording's original ``sfreq``."""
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


def filter_into_bands(signals: Signals, bands: Bands, kernels: str = "auto") -> Tensor:
    """Causal Chebyshev II filters: (trials, channels, time) → (trials, bands, channels, time)."""
    sections = np.stack([band_pass_sos(*band) for band in bands])
    from_zero = signals - signals[..., :1]  # a step at the first sample would ring in every band
    if kernels == "auto":
        out = iir.filter_bank(sections, from_zero)
    else:
        out = np.stack([signal.sosfilt(sos, from_zero) for sos in sections], dtype=np.float32)
    return torch.from_numpy(out).transpose(0, 1)


@lru_cache
def band_pass_sos(low: float, high: float) -> NDArray[np.float64]:
    stop_edges = low - _TRANSITION, high + _TRANSITION
    return signal.cheby2(_ORDER, _STOP_DB, stop_edges, "bandpass", fs=SFREQ, output="sos")


@dataclass(frozen=True)
class FilterBank:
    """``n_windows`` are spread evenly over a trial, and each covers ``window_share`` of it."""

    bands: Bands
    n_windows: int
    window_share: float
    shrinkage: float
    kernels: str = "auto"

    def n_times(self, samples: int) -> int:
        """The length of a decimated window, for trials of ``samples``."""
        return -(-self._window_length(samples) // _DECIMATION)

    def _window_length(self, samples: int) -> int:
        return max(round(self.window_share * samples), 2)

    def __call__(self, signals: Signals) -> tuple[Tensor, Tensor]:
        """(trials, channels, samples) at 250 Hz → the two inputs of ``NeuroPhysNet``, in µV."""
        n_trials, n_channels, samples = signals.shape
        leading, n_bands = (n_trials, self.n_windows), len(self.bands)
        empty = partial(torch.empty, dtype=torch.float32, device="cpu")
        band_signals = empty(*leading, self.n_times(samples), n_bands * n_channels)
        covariances = empty(*leading, n_bands, n_channels, n_channels)
        for chunk in trial_chunks(signals):
            filtered = filter_into_bands(signals[chunk], self.bands, self.kernels)
            band_signals[chunk], covariances[chunk] = self.network_inputs(filtered)
        return band_signals, covariances

    def network_inputs(self, filtered: Tensor) -> tuple[Tensor, Tensor]:
        """Filtered (trials, bands, channels, samples) → windowed band signals and covariances."""
        channels, samples = filtered.shape[2:]
        length = self._window_length(samples)
        starts = np.linspace(0, samples - length, self.n_windows).round().astype(int).tolist()
        windows = torch.stack([filtered[..., start : start + length] for start in starts], dim=1)
        band_signals = windows[..., ::_DECIMATION].flatten(2, 3).mT.contiguous()
        windows -= windows.mean(dim=-1, keepdim=True)
        covariances = windows @ windows.mT / length
        mean_power = covariances.diagonal(dim1=-2, dim2=-1).mean(dim=-1)[..., None, None]
        identity = torch.eye(channels, device=filtered.device)
        ridge = (self.shrinkage * mean_power + _MIN_POWER) * identity
        return band_signals, (1 - self.shrinkage) * covariances + ridge
