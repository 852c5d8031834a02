"""Our input: bands that are whitened with the training data, and spatial filters on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physioprior.signals.processing.alignment import covariances, whitener
from physioprior.signals.processing.filters import Bands, Signals, band_pass
from snn_mi.paper.network import SFREQ

_SCATTER = 0.3  # of the first spatial filters about their direction, so that no two are alike


@dataclass(frozen=True, eq=False)
class WhitenedBands:
    bands: Bands
    matrices: NDArray[np.float32]  # (bands, channels, channels)

    @classmethod
    def of(cls, signals: Signals, bands: Bands) -> Self:
        matrices = [whitener(covariances(band)) for band in _split(signals, bands)]
        return cls(bands, np.array(matrices, np.float32))

    def __call__(self, signals: Signals) -> Signals:
        """Zero-mean (trials, channels, samples) → (trials, bands · channels, samples)."""
        parts = zip(self.matrices, _split(signals, self.bands), strict=True)
        return np.concatenate([matrix @ band for matrix, band in parts], axis=1)


def _split(signals: Signals, bands: Bands) -> list[Signals]:
    return [band_pass(signals, SFREQ, (low, high)).astype(np.float32) for low, high in bands]


def discriminative_filters(whitened: Tensor, targets: Tensor, count: int) -> Tensor:
    """Spatial filters (bands, channels, count) to start from, for (trials, bands, channels, time).

    They lie near the common spatial patterns: the directions in which one class's power differs
    most from the mean.
    """
    powers = whitened @ whitened.mT  # (trials, bands, channels, channels)
    powers /= powers.diagonal(dim1=2, dim2=3).sum(dim=2)[..., None, None].clamp(min=1e-12).sqrt()
    contrasts = [powers[targets == c].mean(dim=0) - powers.mean(dim=0) for c in targets.unique()]
    values, vectors = torch.linalg.eigh(torch.stack(contrasts, dim=1))  # per band and class
    best = values.abs().flatten(1).argsort(dim=1, descending=True)[:, : max(count // 2, 1)]
    chosen = best[:, torch.arange(count) % best.shape[1]]  # each twice, for two thresholds
    directions = vectors.transpose(1, 2).flatten(2).take_along_dim(chosen[:, None], dim=2)
    return directions + _SCATTER * torch.randn_like(directions) / directions.shape[1] ** 0.5
