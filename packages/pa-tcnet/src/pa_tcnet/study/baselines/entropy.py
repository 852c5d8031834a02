"""The estimator base of the two baselines that read differential entropies."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from physioprior._utils.errors import InputError
from physioprior.models.eeg import EEGClassifier
from physioprior.models.settings import has_settings
from physioprior.signals.processing.filters import Preprocessing, Signals

# Hz. Five bands within 8–30 Hz, since the paper filters every model's input to that range.
_BAND_EDGES = (8, 10, 13, 18, 24, 30)
_SFREQ = 128.0
_MIN_SAMPLES = 64


def differential_entropy(signals: Signals) -> Signals:
    """(trials, channels, samples) at 128 Hz → (trials, 5 × channels): ½ log(2πe · variance)."""
    samples = signals.shape[-1]
    power = 2 * np.abs(np.fft.rfft(signals)) ** 2 / samples**2
    edges = np.searchsorted(np.fft.rfftfreq(samples, 1 / _SFREQ), _BAND_EDGES)
    variance = np.add.reduceat(power, edges, axis=-1)[..., :-1].reshape(len(signals), -1)
    return (0.5 * np.log(2 * np.pi * np.e * variance + 1e-8)).astype(np.float32)


@has_settings
class EntropyClassifier(EEGClassifier):
    epochs: int = 30

    @property
    def _n_features(self) -> int:
        return (len(_BAND_EDGES) - 1) * self.front_end_.n_chans

    def _domain_features(self, X: Any, y: Any, X_target: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The source's features and classes, and the target's features."""
        self._begin_fit()
        if X_target is None:
            raise InputError("This model adapts to a person. Pass their trials as X_target.")
        preprocessing = Preprocessing(None, _SFREQ, average_reference=True)
        signals, targets = self._training_inputs(X, y, preprocessing, _MIN_SAMPLES)
        source, target = differential_entropy(signals), self._inputs(X_target)
        return torch.from_numpy(source), torch.from_numpy(targets), torch.from_numpy(target)

    def _network_inputs(self, signals: Signals) -> Signals:
        return differential_entropy(signals)
