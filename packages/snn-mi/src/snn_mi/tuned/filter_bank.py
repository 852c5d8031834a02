"""A filter bank that is whitened with the training data, and initial spatial filters for it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from physioprior.signals.processing.alignment import covariances, whitening_matrix
from physioprior.signals.processing.filters import Bands, Signals, band_pass
from snn_mi.paper.network import SFREQ

_INITIAL_NOISE = 0.3  # added to each unit-length initial filter, so that no two are equal


@dataclass(frozen=True, eq=False)
class WhitenedBands:
    bands: Bands
    matrices: NDArray[np.float32]  # (bands, channels, channels)

    @classmethod
    def from_signals(cls, signals: Signals, bands: Bands) -> Self:
        matrices = [whitening_matrix(covariances(band)) for band in _filter_bands(signals, bands)]
        return cls(bands, np.array(matrices, np.float32))

    def __call__(self, signals: Signals) -> Signals:
        """Zero-mean (trials, channels, samples) → (trials, bands · channels, samples)."""
        parts = zip(self.matrices, _filter_bands(signals, self.bands), strict=True)
        return np.concatenate([matrix @ band for matrix, band in parts], axis=1)


def _filter_bands(signals: Signals, bands: Bands) -> list[Signals]:
    return [band_pass(signals, SFREQ, (low, high)).astype(np.float32) for low, high in bands]


def discriminative_filters(whitened: Tensor, targets: Tensor, n_filters: int) -> Tensor:
    """Initial spatial filters (bands, channels, n_filters) for (trials, bands, channels, time).

    They lie near the common spatial patterns: the directions in which one class's power differs
    most from the mean.
    """
    scatter = whitened @ whitened.mT  # (trials, bands, channels, channels)
    traces = scatter.diagonal(dim1=2, dim2=3).sum(dim=2)
    scatter /= traces[..., None, None].clamp(min=1e-12).sqrt()
    contrasts = [scatter[targets == c].mean(dim=0) - scatter.mean(dim=0) for c in targets.unique()]
    eigenvalues, eigenvectors = torch.linalg.eigh(torch.stack(contrasts, dim=1))  # per band, class
    ranking = eigenvalues.abs().flatten(1).argsort(dim=1, descending=True)
    best = ranking[:, : max(n_filters // 2, 1)]
    chosen = best[:, torch.arange(n_filters) % best.shape[1]]  # each twice, for two thresholds
    directions = eigenvectors.transpose(1, 2).flatten(2).take_along_dim(chosen[:, None], dim=2)
    return directions + _INITIAL_NOISE * torch.randn_like(directions) / directions.shape[1] ** 0.5
