"""SPDNet, from spd_learn, in our training loop."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from neurophysnet.filter_bank import SFREQ
from physioprior.errors import import_extra
from physioprior.learning.checks import encode_labels
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.loop import Objective
from physioprior.recordings.alignment import covariances
from physioprior.recordings.filters import Preprocessing, Signals

_SHRINKAGE = 0.01


def spd_learn_models() -> ModuleType:
    return import_extra("spd_learn.models", "baselines", "neurophysnet")


def _shrunk(signals: Signals) -> Signals:
    matrices, channels = covariances(signals), signals.shape[1]
    ridge = _SHRINKAGE * np.trace(matrices, axis1=1, axis2=2)[:, None, None] / channels
    return ((1 - _SHRINKAGE) * matrices + ridge * np.eye(channels)).astype(np.float32)


class SPDNetClassifier(EEGClassifier):
    """BiMap, ReEig, LogEig and a linear layer, on each trial's covariance at 8–30 Hz."""

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "uV",
        epochs: int = 100,
        batch_size: int = 32,
        learning_rate: float = 0.01,
        weight_decay: float = 0.0,
        schedule: str = "cosine",
        random_state: int | None = 0,
        device: str = "auto",
        kernels: str = "auto",
        verbose: bool = False,
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.random_state = random_state
        self.device = device
        self.kernels = kernels
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        self._begin_fit()
        steps = Preprocessing((8.0, 30.0), SFREQ, average_reference=False)
        inputs = _shrunk(self._training_inputs(X, steps, round(SFREQ / 2)))
        self.classes_, targets = encode_labels(y, len(inputs))
        self._train(Objective(torch.from_numpy(inputs), torch.from_numpy(targets)))
        return self

    def _inputs(self, X: Any) -> Signals:
        return _shrunk(super()._inputs(X))

    def _build_network(self) -> nn.Module:
        channels = self.front_end_.n_chans
        return spd_learn_models().SPDNet(
            "cov", subspacedim=channels, n_chans=channels, n_outputs=len(self.classes_)
        )
