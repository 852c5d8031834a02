"""The bases of estimators that read EEG trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.learning.checks import encode_labels
from physioprior.learning.estimator import NetworkClassifier
from physioprior.learning.front_end import FrontEnd
from physioprior.learning.model_file import ModelFile
from physioprior.learning.settings import has_settings
from physioprior.signals.inputs import as_trials
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.signals.trials import Trials


@has_settings
class ReadsEEG:
    """Takes ``mne.Epochs``, ``Trials``, or an array that these settings describe."""

    sfreq: float | None = None
    ch_names: Sequence[str] | None = None
    unit: str = "uV"

    def _trials(self, X: Any) -> Trials:
        return as_trials(X, self.sfreq, self.ch_names, self.unit)


class EEGClassifier(ReadsEEG, NetworkClassifier):
    front_end_: FrontEnd

    def _training_inputs(
        self, X: Any, y: Any, steps: Preprocessing, shortest: int, longest: float = np.inf
    ) -> tuple[Signals, NDArray[np.int64]]:
        """The preprocessed trials and their classes' indices. It remembers the input's form."""
        trials = self._trials(X)
        self.front_end_ = FrontEnd.of(trials, steps, shortest, longest)
        self.classes_, targets = encode_labels(y, len(trials))
        return self.front_end_.apply(trials), targets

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
