"""Removing eye artefacts from the EEG, by regression on the EOG channels."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import AdviceWarning, format_list
from physioprior.signals.trials import Trials


@dataclass(frozen=True, eq=False)
class EOGRegression:
    names: tuple[str, ...]
    weights: NDArray[np.float32]  # (EEG channels, EOG channels)

    @classmethod
    def from_trials(cls, trials: Trials) -> Self | None:
        """Least squares over the training trials, if they have EOG."""
        if trials.eog is None or trials.eog.ch_names is None:
            return None
        eeg, eog = _demeaned(trials), _demeaned(trials.eog)
        cross, auto = (np.einsum("nct,net->ce", x, eog, optimize=True) for x in (eeg, eog))
        weights = cross @ np.linalg.pinv(auto, 1e-8, hermitian=True)
        return cls(tuple(trials.eog.ch_names), weights.astype(np.float32))

    def __call__(self, trials: Trials) -> Trials:
        """``trials`` are in µV, with the training channels in their order."""
        eog = trials.eog
        if eog is None or not set(self.names) <= set(eog.ch_names or ()):
            note = (
                f"The model removes eye artefacts with the channels {format_list(self.names)}, "
                "which these trials lack. Supply them."
            )
            warnings.warn(AdviceWarning(note, "Or fit with eog_regression=False."), stacklevel=2)
            return trials
        artefacts = self.weights @ _demeaned(eog.pick(self.names))
        return replace(trials, signals=trials.signals - artefacts.astype(np.float32))


def _demeaned(trials: Trials) -> NDArray[np.float64]:
    return trials.signals - trials.signals.mean(axis=-1, keepdims=True, dtype=np.float64)
