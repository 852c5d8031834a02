"""TabSeq (Habib et al., 2024): ordered features, a denoising autoencoder, then a classifier.

The authors' package needs TensorFlow 2.13 and NumPy 1.24, so this is written anew, with its sizes.
There, attention runs over a sequence of length one, where it equals its value projection, and so
that is what stands here. Its early stopping is replaced by a fixed, falling schedule.
"""

from typing import Any, Self

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from sklearn.cluster import KMeans
from torch import Tensor, nn

from physioprior.models.checks import encode_labels
from physioprior.models.estimator import NetworkClassifier
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import Objective
from pinnac.paper.backbones import dense

_CLUSTERS, _HEADS, _WIDTH = 5, 4, 64
_CORRUPTION = 0.1  # of features that lie in 0 to 1


def feature_order(rows: NDArray[np.float32], seed: int | None) -> NDArray[np.intp]:
    """Cluster the columns, rank each cluster's by variance, and merge by the clusters' weights."""
    count = min(_CLUSTERS, rows.shape[1])
    cluster = KMeans(count, random_state=seed).fit_predict(rows.T)
    variance, place = rows.var(axis=0), np.zeros(rows.shape[1])
    for members in (np.flatnonzero(cluster == number) for number in range(count)):
        place[members[np.argsort(-variance[members])]] = (
            np.arange(len(members)) * variance[members].sum()
        )
    return np.argsort(place, kind="stable")


class _Network(nn.Module):
    def __init__(self, features: int, classes: int) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            *(nn.Linear(features, _HEADS * _WIDTH), nn.LayerNorm(_HEADS * _WIDTH), nn.Dropout(0.1)),
            dense(_HEADS * _WIDTH, [_WIDTH], 0, norm=False),
            dense(_WIDTH, [128], 0.2, norm=True),
            dense(128, [_WIDTH], 0, norm=True),
        )
        self.decoder = nn.Sequential(nn.Linear(_WIDTH, features), nn.Sigmoid())
        self.classifier = dense(_WIDTH, [128, 64], 0.5, norm=True).append(nn.Linear(64, classes))

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.encoder(x))


class _TwoStages(Objective):
    """Denoising for ``first`` epochs, then classification from the frozen encoder."""

    def __init__(self, inputs: Tensor, targets: Tensor, first: int) -> None:
        super().__init__(inputs, targets)
        self._first, self._denoising = first, True

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        self._denoising = epoch < self._first
        return {}

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, _Network)
        if self._denoising:
            corrupted = (inputs + _CORRUPTION * torch.randn_like(inputs)).clamp(0, 1)
            return F.mse_loss(network.decoder(network.encoder(corrupted)), inputs)
        with torch.no_grad():
            code = network.encoder.eval()(inputs)
        return F.cross_entropy(network.classifier(code), targets)


@has_settings
class TabSeqClassifier(NetworkClassifier):
    """Half of the ``epochs`` train the autoencoder."""

    batch_size: int = 256
    learning_rate: float = 0.003
    schedule: str = "cosine"

    def fit(self, X: Any, y: Any) -> Self:
        self._begin_fit()
        rows = np.asarray(X, np.float32)
        self.classes_, targets = encode_labels(y, len(rows))
        self.lowest_, self.range_ = rows.min(axis=0), np.maximum(np.ptp(rows, axis=0), 1e-12)
        self.order_ = feature_order((rows - self.lowest_) / self.range_, self.random_state)
        inputs = torch.from_numpy(self._inputs(rows))
        self._train(_TwoStages(inputs, torch.from_numpy(targets), self.epochs // 2))
        return self

    def _inputs(self, X: Any) -> NDArray[np.float32]:
        scaled = (np.asarray(X, np.float32) - self.lowest_) / self.range_
        return np.ascontiguousarray(scaled[:, self.order_])

    def _build_network(self) -> nn.Module:
        return _Network(len(self.order_), len(self.classes_))
