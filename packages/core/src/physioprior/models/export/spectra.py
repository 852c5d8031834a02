"""A few Fourier coefficients as a matrix product, which is faster than ONNX's DFT."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from physioprior.models.export.linear import constant
from physioprior.signals.arrays import Float64Array


def fourier_basis(taper: Any, bins: Any) -> Float64Array:
    """(samples, 2 · bins): each bin's real and imaginary part, in turn."""
    phases = 2 * np.pi * np.outer(np.arange(len(taper)), bins) / len(taper)
    parts = np.stack([np.cos(phases), -np.sin(phases)], axis=-1)
    return np.reshape(taper, (-1, 1)) * parts.reshape(len(taper), -1)


def powers(coefficients: Tensor) -> Tensor:
    """(…, 2 · bins) → (…, bins)."""
    return coefficients.square().unflatten(-1, (-1, 2)).sum(dim=-1)


class _WindowCovariances(nn.Module):
    def __init__(self, start: int, stop: int, sfreq: float, bands: Any) -> None:
        super().__init__()
        self.start, self.stop, count = start, stop, stop - start
        freqs = np.fft.rfftfreq(count, 1 / sfreq)
        in_band = np.array([(low <= freqs) & (freqs < high) for low, high in bands])
        # Bin 0 keeps the selection from being empty.
        bins = np.union1d(np.flatnonzero(in_band.any(axis=0)), [0])
        self.basis = constant(fourier_basis(np.full(count, 1 / count), bins))
        self.within = constant(in_band[:, None, bins].repeat(2, axis=-1), torch.float64)

    def forward(self, signals: Tensor) -> Tensor:
        coefficients = (signals[..., self.start : self.stop] @ self.basis).double()[:, None]
        return (coefficients * self.within) @ coefficients.mT


class WhitenedCovariances(nn.Module):
    """``alignment.band_covariances``, whitened, in float64."""

    def __init__(
        self, samples: int, sfreq: float, windows: Any, bands: Any, whiteners: Any
    ) -> None:
        super().__init__()
        spans = [(round(start * samples), round(stop * samples)) for start, stop in windows]
        self.windows = nn.ModuleList(_WindowCovariances(*span, sfreq, bands) for span in spans)
        self.whiteners = constant(whiteners, torch.float64)

    def forward(self, signals: Tensor) -> Tensor:
        covariances = torch.stack([window(signals) for window in self.windows], dim=1)
        return self.whiteners @ covariances @ self.whiteners
