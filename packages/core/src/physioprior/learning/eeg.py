"""The estimator base for networks that read EEG trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from physioprior.learning.estimator import NetworkClassifier
from physioprior.learning.model_file import ModelFile
from physioprior.recordings.filters import Preprocessing, Signals
from physioprior.recordings.front_end import FrontEnd
from physioprior.recordings.inputs import as_trials
from physioprior.recordings.trials import Trials


class EEGClassifier(NetworkClassifier):
    """Takes ``mne.Epochs``, ``Trials``, or an array with ``sfreq``, ``ch_names`` and ``unit``."""

    sfreq: float | None
    ch_names: Sequence[str] | None
    unit: str

    front_end_: FrontEnd

    @property
    def _centres_each_call(self) -> bool:
        """Whether a person's trials are judged against their mean, unless ``X_target`` fixed it."""
        return False

    def _training_inputs(
        self, X: Any, steps: Preprocessing, shortest: int, longest: float = np.inf
    ) -> Signals:
        """Preprocess the training data, and remember their channels, rate and length."""
        trials = as_trials(X, self.sfreq, self.ch_names, self.unit)
        self.front_end_ = FrontEnd.of(trials, steps, shortest, longest)
        return self.front_end_.apply(trials)

    def _inputs(self, X: Any) -> Signals:
        return self.front_end_.apply(self._new_trials(X))

    def _new_trials(self, X: Any) -> Trials:
        sfreq = self.front_end_.sfreq if self.sfreq is None else self.sfreq
        return as_trials(X, sfreq, self.ch_names, self.unit)

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.metadata |= self.front_end_.to_metadata()

    def _restore(self, file: ModelFile) -> None:
        self.front_end_ = FrontEnd.from_metadata(file.metadata)
        super()._restore(file)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags
