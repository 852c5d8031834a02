"""TabSeq (Habib et al., 2024): ordered features, a denoising autoencoder, then a classifier.

The authors' package needs TensorFlow 2.13 and NumPy 1.24, so this is written anew, with its sizes.
Its attention runs over a sequence of length one, where it equals its value projection, so a linear
layer replaces it. A fixed, falling schedule replaces its early stopping.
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
from pinnac.paper.backbones import dense_layers

_N_CLUSTERS, _N_HEADS, _WIDTH = 5, 4, 64
_NOISE_STD = 0.1  # added to features that lie in 0 to 1


def feature_order(rows: NDArray[np.float32], seed: int | None) -> NDArray[np.intp]:
    """Cluster the columns, rank each cluster's by variance, and merge by the clusters' weights."""
    n_clusters = min(_N_CLUSTERS, rows.shape[1])
    clusters = KMeans(n_clusters, random_state=seed).fit_predict(rows.T)
    variances = rows.var(axis=0)
    sort_keys = np.zeros(rows.shape[1])
    for cluster in range(n_clusters):
        members = np.flatnonzero(clusters == cluster)
        by_variance = members[np.argsort(-variances[members])]
        sort_keys[by_variance] = np.arange(len(members)) * variances[members].sum()
    return np.argsort(sort_keys, kind="stable")


class _Network(nn.Module):
    def __init__(self, n_features: int, n_classes: int) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            *(
                nn.Linear(n_features, _N_HEADS * _WIDTH),
                nn.LayerNorm(_N_HEADS * _WIDTH),
                nn.Dropout(0.1),
            ),
            dense_layers(_N_HEADS * _WIDTH, [_WIDTH], 0, norm=False),
            dense_layers(_WIDTH, [128], 0.2, norm=True),
            dense_layers(128, [_WIDTH], 0, norm=True),
        )
        self.decoder = nn.Sequential(nn.Linear(_WIDTH, n_features), nn.Sigmoid())
        self.classifier = dense_layers(_WIDTH, [128, 64], 0.5, norm=True).append(
            nn.Linear(64, n_classes)
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.encoder(x))


class _TwoStageObjective(Objective):
    """Denoising for ``denoising_epochs``, then classification from the frozen encoder."""

    def __init__(self, inputs: Tensor, targets: Tensor, denoising_epochs: int) -> None:
        super().__init__(inputs, targets)
        self._denoising_epochs, self._is_denoising = denoising_epochs, True

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        self._is_denoising = epoch < self._denoising_epochs
        return {}

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, _Network)
        if self._is_denoising:
            corrupted = (inputs + _NOISE_STD * torch.randn_like(inputs)).clamp(0, 1)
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
        self.min_, self.range_ = rows.min(axis=0), np.maximum(np.ptp(rows, axis=0), 1e-12)
        self.order_ = feature_order((rows - self.min_) / self.range_, self.random_state)
        inputs = torch.from_numpy(self._inputs(rows))
        self._train(_TwoStageObjective(inputs, torch.from_numpy(targets), self.epochs // 2))
        return self

    def _inputs(self, X: Any) -> NDArray[np.float32]:
        scaled = (np.asarray(X, np.float32) - self.min_) / self.range_
        return np.ascontiguousarray(scaled[:, self.order_])

    def _build_network(self) -> nn.Module:
        return _Network(len(self.order_), len(self.classes_))
