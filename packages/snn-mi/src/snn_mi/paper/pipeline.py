"""The paper's pipeline around any network: filter, scale, cut windows, and average over them."""

from typing import Any, Self

import torch
from torch import Tensor

from physioprior.learning.checks import check_band_list, check_number, encode_labels
from physioprior.learning.eeg import EEGClassifier
from physioprior.learning.loop import infer
from physioprior.learning.model_file import ModelFile
from physioprior.recordings.filters import Preprocessing, Signals
from physioprior.recordings.windows import Windows
from snn_mi.augmentation import Augmentation, WindowObjective
from snn_mi.network import SFREQ, SHORTEST
from snn_mi.scaling import Bands, Scaling


class WindowedClassifier(EEGClassifier):
    """A subclass stores the settings below, and builds a network that reads one window."""

    band: tuple[float, float] | None
    window: float | None
    stride: float
    channel_dropout: float
    jitter: float
    bands: Bands | None = None

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials ``X`` and their classes ``y``."""
        self._check_settings()
        self._begin_fit()
        # Re-referencing would cost a small montage a large share of its spatial information.
        steps = Preprocessing(self.band, SFREQ, average_reference=False)
        signals = self._training_inputs(X, steps, SHORTEST if self.window is None else 1)
        starts, length = self._windows()
        self.classes_, targets = encode_labels(y, len(signals))
        self._scaling = Scaling.of(signals, self.bands)
        trials = torch.from_numpy(self._scaling(signals)).unflatten(1, (-1, signals.shape[1]))
        how = Augmentation(self.channel_dropout, min(round(self.jitter * SFREQ), length - 1))
        self._train(WindowObjective(trials, torch.from_numpy(targets), starts, length, how))
        return self

    def _check_settings(self) -> None:
        if self.window is not None:
            check_number("window", self.window, SHORTEST / SFREQ, 3600)
        check_number("stride", self.stride, 1 / SFREQ, 3600)
        check_number("channel_dropout", self.channel_dropout, 0, 0.99)
        check_number("jitter", self.jitter, 0, 3600)
        if self.bands is not None:
            check_band_list("bands", self.bands)

    def _windows(self) -> tuple[list[int], int]:
        """The windows' starts and their length, in samples."""
        if self.window is None:
            return [0], self.front_end_.n_times
        windows = Windows(self.window, self.stride)
        return windows.starts(self.front_end_.n_times, SFREQ), windows.samples(SFREQ)

    def _inputs(self, X: Any) -> Signals:
        return self._scaling(super()._inputs(X))

    def _logits(self, inputs: Tensor) -> Tensor:
        """The log of the mean of the windows' probabilities, up to a constant."""
        starts, length = self._windows()
        logits = [infer(self.network_, inputs[..., start : start + length]) for start in starts]
        return torch.stack(logits).log_softmax(dim=-1).logsumexp(dim=0)

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.put("scaling", {"matrices": self._scaling.matrices})

    def _restore(self, file: ModelFile) -> None:
        self._scaling = Scaling(self.bands, file.get("scaling")["matrices"])
        super()._restore(file)
