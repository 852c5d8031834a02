"""SPDNet, from spd_learn, in our training loop."""

from types import ModuleType
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from neurophysnet.paper.filter_bank import SFREQ
from physioprior._utils.errors import import_extra
from physioprior.models.eeg import EEGClassifier
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import Objective
from physioprior.signals.processing.alignment import covariances
from physioprior.signals.processing.filters import Preprocessing, Signals

_SHRINKAGE = 0.01


def spd_learn_models() -> ModuleType:
    return import_extra("spd_learn.models", "baselines", "neurophysnet")


def _shrunk_covariances(signals: Signals) -> Signals:
    matrices, channels = covariances(signals), signals.shape[1]
    ridge = _SHRINKAGE * np.trace(matrices, axis1=1, axis2=2)[:, None, None] / channels
    return ((1 - _SHRINKAGE) * matrices + ridge * np.eye(channels)).astype(np.float32)


@has_settings
class SPDNetClassifier(EEGClassifier):
    """BiMap, ReEig, LogEig and a linear layer, on each trial's covariance at 8–30 Hz."""

    learning_rate: float = 0.01
    schedule: str = "cosine"

    def fit(self, X: Any, y: Any) -> Self:
        self._begin_fit()
        preprocessing = Preprocessing((8.0, 30.0), SFREQ)
        signals, targets = self._training_inputs(X, y, preprocessing, round(SFREQ / 2))
        self._train(
            Objective(torch.from_numpy(_shrunk_covariances(signals)), torch.from_numpy(targets))
        )
        return self

    def _network_inputs(self, signals: Signals) -> Signals:
        return _shrunk_covariances(signals)

    def _build_network(self) -> nn.Module:
        channels = self.front_end_.n_chans
        return spd_learn_models().SPDNet(
            "cov", subspacedim=channels, n_chans=channels, n_outputs=len(self.classes_)
        )
