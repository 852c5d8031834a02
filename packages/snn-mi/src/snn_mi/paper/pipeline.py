"""The paper's pipeline around any network: filter, scale, cut windows, and average over them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from physioprior._utils.errors import check_number
from physioprior.models.eeg import EEGClassifier
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.models.training.loop import infer
from physioprior.signals.arrays import Float32Array
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.processing.windows import Windows
from snn_mi.paper.augmentation import WindowLayout, WindowObjective
from snn_mi.paper.network import MIN_SAMPLES, SFREQ


@dataclass(frozen=True, eq=False)
class ZScores:
    """Divides each channel by its standard deviation in the training data."""

    matrices: Float32Array  # (1, channels, channels), diagonal

    @classmethod
    def from_signals(cls, signals: Signals) -> Self:
        std = signals.std(axis=(0, 2), dtype=np.float64)
        is_flat = std < 1e-4 * std.max()  # such a channel holds only rounding errors
        gains = 1 / np.where(is_flat, np.inf, std)
        return cls(np.diag(gains)[None].astype(np.float32))

    def __call__(self, signals: Signals) -> Signals:
        """Scale zero-mean signals (trials, channels, samples)."""
        return self.matrices[0] @ signals


@has_settings
class WindowedClassifier(EEGClassifier):
    """Classifies trials by their windows. A subclass builds the network that reads one window."""

    _objective = WindowObjective

    band: tuple[float, float] | None = (4.0, 38.0)
    window: float | None = 2.0
    stride: float = 0.5
    channel_dropout: float = 0.05
    jitter: float = 0.1
    batch_size: int = 64
    schedule: str = "cosine"

    def fit(self, X: Any, y: Any) -> Self:
        """Train on labelled trials.

        Parameters
        ----------
        X : mne.Epochs, Trials or array-like, shape (n_trials, n_channels, n_times)
            The trials. Each must last at least one `window`, or 0.8 s if that is None.
        y : array-like, shape (n_trials,)
            The class of each trial.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._begin_fit()
        preprocessing = Preprocessing(self.band, SFREQ)
        min_samples = MIN_SAMPLES if self.window is None else 1
        signals, targets = self._training_inputs(X, y, preprocessing, min_samples)
        self._record_subjects(X)
        _, length = windows = self._windows()
        self._scaling = self._fit_scaling(signals)
        trials = torch.from_numpy(self._scaling(signals)).unflatten(1, (-1, signals.shape[1]))
        jitter = min(round(self.jitter * SFREQ), length - 1)
        objective = self._objective(
            trials, torch.from_numpy(targets), windows, self.channel_dropout, jitter
        )
        self._train(objective)
        return self

    def _fit_scaling(self, signals: Signals) -> Any:
        return ZScores.from_signals(signals)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.window is not None:
            check_number("window", self.window, MIN_SAMPLES / SFREQ, 3600)
        check_number("stride", self.stride, 1 / SFREQ, 3600)
        check_number("channel_dropout", self.channel_dropout, 0, 0.99)
        check_number("jitter", self.jitter, 0, 3600)

    def _windows(self) -> WindowLayout:
        if self.window is None:
            return [0], self.front_end_.n_times
        windows = Windows(self.window, self.stride)
        return windows.start_samples(self.front_end_.n_times, SFREQ), windows.n_samples(SFREQ)

    def _network_inputs(self, signals: Signals) -> Signals:
        return self._scaling(signals)

    def _adapt_to(self, signals: Signals) -> None:
        self._scaling = self._fit_scaling(signals)

    def _logits(self, inputs: Tensor) -> Tensor:
        """The log of the mean of the windows' probabilities, up to a constant."""
        starts, length = self._windows()
        logits = [infer(self.network_, inputs[..., start : start + length]) for start in starts]
        return torch.stack(logits).log_softmax(dim=-1).logsumexp(dim=0)

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        file.arrays["scaling.matrices"] = self._scaling.matrices

    def _load_state(self, file: ModelFile) -> None:
        self._scaling = ZScores(file.arrays["scaling.matrices"])
        super()._load_state(file)
