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
from snn_mi.paper.augmentation import Places, WindowObjective
from snn_mi.paper.network import SFREQ, SHORTEST


@dataclass(frozen=True, eq=False)
class ZScores:
    matrices: Float32Array  # (1, channels, channels), diagonal

    @classmethod
    def of(cls, signals: Signals) -> Self:
        spread = signals.std(axis=(0, 2), dtype=np.float64)
        flat = spread < 1e-4 * spread.max()  # all that such a channel has left is rounding
        return cls(np.diag(1 / np.where(flat, np.inf, spread))[None].astype(np.float32))

    def __call__(self, signals: Signals) -> Signals:
        """For zero-mean (trials, channels, samples)."""
        return self.matrices[0] @ signals


@has_settings
class WindowedClassifier(EEGClassifier):
    """A subclass builds a network that reads one window."""

    _objective = WindowObjective

    band: tuple[float, float] | None = (4.0, 38.0)
    window: float | None = 2.0
    stride: float = 0.5
    channel_dropout: float = 0.05
    jitter: float = 0.1
    batch_size: int = 64
    schedule: str = "cosine"

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials ``X`` and their classes ``y``."""
        self._begin_fit()
        steps = Preprocessing(self.band, SFREQ)
        signals, targets = self._training_inputs(
            X, y, steps, SHORTEST if self.window is None else 1
        )
        self._record_subjects(X)
        _, length = windows = self._windows()
        self._scaling = self._fit_scaling(signals)
        trials = torch.from_numpy(self._scaling(signals)).unflatten(1, (-1, signals.shape[1]))
        how = self.channel_dropout, min(round(self.jitter * SFREQ), length - 1)
        self._train(self._objective(trials, torch.from_numpy(targets), windows, *how))
        return self

    def _fit_scaling(self, signals: Signals) -> Any:
        return ZScores.of(signals)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.window is not None:
            check_number("window", self.window, SHORTEST / SFREQ, 3600)
        check_number("stride", self.stride, 1 / SFREQ, 3600)
        check_number("channel_dropout", self.channel_dropout, 0, 0.99)
        check_number("jitter", self.jitter, 0, 3600)

    def _windows(self) -> Places:
        if self.window is None:
            return [0], self.front_end_.n_times
        windows = Windows(self.window, self.stride)
        return windows.starts(self.front_end_.n_times, SFREQ), windows.samples(SFREQ)

    def _inputs_of(self, signals: Signals) -> Signals:
        return self._scaling(signals)

    def _adapt_to(self, signals: Signals) -> None:
        self._scaling = self._fit_scaling(signals)

    def _logits(self, inputs: Tensor) -> Tensor:
        """The log of the mean of the windows' probabilities, up to a constant."""
        starts, length = self._windows()
        logits = [infer(self.network_, inputs[..., start : start + length]) for start in starts]
        return torch.stack(logits).log_softmax(dim=-1).logsumexp(dim=0)

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.arrays["scaling.matrices"] = self._scaling.matrices

    def _restore(self, file: ModelFile) -> None:
        self._scaling = ZScores(file.arrays["scaling.matrices"])
        super()._restore(file)
