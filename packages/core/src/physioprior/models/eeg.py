"""The bases of estimators that read EEG trials."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from physioprior._utils.errors import InputError, check_number, format_count, format_list
from physioprior.models.calibration import Calibration, Rhythms
from physioprior.models.checks import encode_labels, match_labels
from physioprior.models.estimator import NetworkClassifier
from physioprior.models.export.predictor import ExportModules, Predictor
from physioprior.models.front_end import FrontEnd, check_not_flat
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.signals.identifiers import (
    UNKNOWN_SUBJECT,
    natural_sort,
    subject_digest,
    subject_digests,
)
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
    """Trials become ``_signals``, of which ``_inputs_of`` makes what the network reads."""

    _calibration: Calibration | None = None
    # The digests of whom it is for, with ANYONE for a person without a name. Empty means everyone.
    _subjects: tuple[str, ...] = ()

    front_end_: FrontEnd

    def calibrate(self, X: Any, y: Any = None) -> Self:
        """Return a new model for the one person whose trials are ``X``. This one stays as it is.

        Without the labels ``y``, the trials must hold each class about equally often. With them,
        every class needs a trial. The new model predicts each trial by itself, and forgets any
        earlier calibration.
        """
        check_is_fitted(self)
        trials = self._new_trials(X)
        if len(people := _named_in(trials)) > 1:
            raise InputError(
                f"The trials are of the subjects {format_list(people)}. Calibrate for one at a "
                "time."
            )
        model, targets = copy.deepcopy(self._taking(trials)), None
        if y is not None:
            model.classes_, targets = self._targets(y, len(trials))
        elif len(trials) < len(self.classes_):
            raise InputError(
                f"{format_count(len(trials), 'trial')} cannot hold each of {len(self.classes_)} "
                "classes. Give at least one of each."
            )
        check_not_flat(trials)
        model._adapt_to(signals := model._signals(trials))
        logits = model._logits_for(signals, None).double().numpy()
        model._calibration = Calibration.of(logits, model._rhythms(signals), targets)
        model._subjects = (subject_digest(people[0]) if people else UNKNOWN_SUBJECT,)
        return model

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Probabilities (trials, classes), in the order of ``classes_``."""
        check_is_fitted(self)
        trials = self._new_trials(X)
        model = self._taking(trials)
        signals = model._signals(trials)
        self._check_subjects(trials)
        logits = model._logits_for(signals, trials.subjects).double()
        if self._calibration:
            logits = torch.from_numpy(self._calibration(logits.numpy(), self._rhythms(signals)))
        return logits.softmax(dim=1).numpy()

    def to_module(self, samples: int | None = None) -> Predictor:
        """All of :meth:`predict_proba` in plain PyTorch, for ``torch.export`` and ONNX.

        The module maps float32 (trials, channels, samples) in µV to probabilities. It reads trials
        as long as the training data's, or of ``samples``, at their rate and in their order of
        channels, with any EOG that the model needs after those. It shares no weight with the model.
        """
        check_is_fitted(self)
        front, is_free = self.front_end_, self._takes_any_montage
        sfreq = (is_free and self.sfreq) or front.sfreq
        samples = round(front.samples * sfreq / front.sfreq) if samples is None else samples
        check_number("samples", samples, 2, whole=True)
        names = (front.given_order or front.ch_names) if self.ch_names is None else self.ch_names
        channels = front.n_chans if names is None else len(names)
        waves = np.tile(np.sin(np.arange(samples)), (1, channels, 1))
        example = Trials(waves, sfreq, names)
        model = self._taking(example)
        parts, calibration = model._portable(), self._calibration
        self._check_subjects(example)
        classes = self.classes_.tolist()
        return Predictor(model.front_end_, parts, calibration, classes, example.ch_names, samples)

    def _portable(self) -> ExportModules:
        raise NotImplementedError(f"{type(self).__name__} has no form as one module.")

    def _begin_fit(self) -> None:
        super()._begin_fit()
        self._calibration, self._subjects = None, ()

    def _record_subjects(self, X: Any, groups: Any = None, X_target: Any = None) -> None:
        """A model is for the people in its target, or for the one named person that it learned."""
        if X_target is not None:
            self._subjects = tuple(natural_sort(subject_digests(_subjects_of(X_target), 1)))
            return
        trained_on = set(subject_digests(_subjects_of(X) if groups is None else groups, 1))
        self._subjects = (
            tuple(map(str, trained_on - {UNKNOWN_SUBJECT})) if len(trained_on) == 1 else ()
        )

    @property
    def _needs_calibration(self) -> bool:
        """Whether it is unfit for anyone outside ``_subjects`` until it is calibrated."""
        return False

    def _adapted_to(self, trials: Trials) -> Self:
        """What a command applies to someone whom this model is not for."""
        return self.calibrate(trials)

    def _training_inputs(
        self, X: Any, y: Any, steps: Preprocessing, shortest: int, longest: float = np.inf
    ) -> tuple[Signals, NDArray[np.int64]]:
        """The preprocessed trials and their classes' indices. It remembers the input's form."""
        trials = self._trials(X)
        self.front_end_ = FrontEnd.of(trials, steps, shortest, longest)
        self.classes_, targets = encode_labels(y, len(trials))
        return self.front_end_.apply(trials), targets

    def _new_trials(self, X: Any) -> Trials:
        sfreq = self.front_end_.sfreq if self.sfreq is None else self.sfreq
        return as_trials(X, sfreq, self.ch_names, self.unit)

    @property
    def _takes_any_montage(self) -> bool:
        return False

    def _taking(self, trials: Trials) -> Self:
        """Itself, unless it takes any montage: then a shallow copy for these trials' own."""
        return self

    def _signals(self, trials: Trials) -> Signals:
        """Preprocessed, and not yet scaled or aligned to anyone."""
        return self.front_end_.apply(trials)

    def _inputs_of(self, signals: Signals) -> Signals:
        return signals

    def _inputs(self, X: Any) -> Signals:
        return self._inputs_of(self._signals(self._new_trials(X)))

    def _logits_for(self, signals: Signals, subjects: NDArray[np.str_] | None) -> Tensor:
        return self._logits_of(self._inputs_of(signals))

    def _adapt_to(self, signals: Signals) -> None:
        """Take what was measured on the training data without labels from this person instead."""

    def _targets(self, y: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
        return match_labels(y, count, self.classes_)

    def _rhythms(self, signals: Signals) -> Rhythms:
        return Rhythms(signals, self.front_end_.preprocessing.sfreq, self.front_end_.ch_names)

    def _check_subjects(self, trials: Trials) -> None:
        if not self._subjects or UNKNOWN_SUBJECT in self._subjects:
            return
        others = [name for name in _named_in(trials) if subject_digest(name) not in self._subjects]
        if others or (len(self._subjects) > 1 and not _named_in(trials)):
            whom = f"subject {format_list(others)}" if others else "trials that name no subject"
            warnings.warn(
                f"The model is fitted or calibrated for someone else, and not for {whom}. "
                "Calibrate it for each person.",
                stacklevel=3,
            )

    def _export(self, file: ModelFile) -> None:
        super()._export(file)
        file.metadata |= self.front_end_.to_metadata()
        if self._calibration:
            (person,) = self._subjects
            file.metadata["calibration"] = {"person": None if person == UNKNOWN_SUBJECT else person}
            self._calibration.export(file)
        elif self._subjects:
            file.metadata["subjects"] = self._subjects

    def _restore(self, file: ModelFile) -> None:
        self.front_end_ = FrontEnd.from_metadata(file.metadata)
        self._subjects = tuple(file.metadata.get("subjects", ()))
        if about := file.metadata.get("calibration"):  # earlier releases wrote the name itself
            self._subjects = (subject_digest(about["person"] or UNKNOWN_SUBJECT),)
            self._calibration = Calibration.restore(file)
        super()._restore(file)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def _subjects_of(X: Any) -> NDArray[np.str_] | None:
    return X.subjects if isinstance(X, Trials) else None


def _named_in(trials: Trials) -> list[str]:
    return [] if trials.subjects is None else natural_sort(set(trials.subjects) - {UNKNOWN_SUBJECT})
