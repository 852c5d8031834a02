"""The base classes of estimators that read EEG trials."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from physioprior._utils.errors import InputError, check_number, format_count, format_list
from physioprior.models.calibration import Calibration, CalibrationSignals
from physioprior.models.checks import encode_labels, match_labels
from physioprior.models.estimator import NetworkClassifier
from physioprior.models.export.predictor import ExportModules, Predictor
from physioprior.models.front_end import FrontEnd, check_not_flat
from physioprior.models.model_file import ModelFile
from physioprior.models.settings import has_settings
from physioprior.signals.arrays import Float64Array
from physioprior.signals.identifiers import (
    UNKNOWN_SUBJECT,
    natural_sort,
    subject_digest,
    subject_digests,
)
from physioprior.signals.inputs import as_trials
from physioprior.signals.laterality import is_rest
from physioprior.signals.processing.filters import Filtfilt, Preprocessing, Signals, filtfilt
from physioprior.signals.processing.signal_reference import SignalReference
from physioprior.signals.trials import Trials


@has_settings
class EEGInputMixin:
    """A mixin that accepts `mne.Epochs`, `Trials`, or an array that its settings describe."""

    sfreq: float | None = None  # Hz
    ch_names: Sequence[str] | None = None
    unit: str = "uV"  # or "mV" or "V"

    def _as_trials(self, X: Any) -> Trials:
        return as_trials(X, self.sfreq, self.ch_names, self.unit)


class EEGClassifier(EEGInputMixin, NetworkClassifier):
    """A network classifier of EEG trials, which can be calibrated for one person.

    A prediction has four steps, which a subclass may override: it preprocesses the trials, turns
    those signals into the network's inputs, computes logits, and applies any calibration.
    """

    _calibration: Calibration | None = None
    # Digests of the subjects that the model is for, with UNKNOWN_SUBJECT for an unnamed one.
    # If there is none, it is for everyone.
    _subjects: tuple[str, ...] = ()
    _temperature = 1.0  # divides the logits, if cross-validation found them overconfident
    _reference: SignalReference | None = None  # what a ``Tracker`` compares a session with
    _unconfirmed_drift_share: ClassVar[float] = 0.0  # see ``GainDrift``

    front_end_: FrontEnd

    def calibrate(self, X: Any, y: Any = None) -> Self:
        """Return a copy of the model that is calibrated for one person.

        The copy predicts each trial independently, and forgets any earlier calibration.

        Parameters
        ----------
        X : mne.Epochs, Trials or array, shape (n_trials, n_channels, n_samples)
            The person's trials.
        y : array-like, shape (n_trials,), optional
            Their labels, with at least one trial of every class. Without labels, the trials must
            hold each class about equally often.

        Returns
        -------
        estimator
            The calibrated copy. This model does not change.

        Raises
        ------
        InputError
            If the trials name several subjects, are flat, or lack a class.
        """
        check_is_fitted(self)
        trials = self._new_trials(X)
        if len(subjects := _named_subjects(trials)) > 1:
            raise InputError(
                f"The trials are of the subjects {format_list(subjects)}. Calibrate for one at a "
                "time."
            )
        model, targets = copy.deepcopy(self._for_montage(trials)), None
        if y is not None:
            model.classes_, targets = self._calibration_targets(y, len(trials))
        elif len(trials) < len(self.classes_):
            raise InputError(
                f"{format_count(len(trials), 'trial')} cannot hold each of {len(self.classes_)} "
                "classes. Give at least one of each."
            )
        check_not_flat(trials)
        signals = model._preprocess(trials)
        if not (self._subjects or self._needs_calibration):
            model._temperature = 1.0  # it was for the errors on people who are not calibrated
        model._adapt_to(signals)
        model._fit_calibration(signals, targets)
        model._record_reference(trials)
        model._subjects = (subject_digest(subjects[0]) if subjects else UNKNOWN_SUBJECT,)
        return model

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Predict the probability of each class.

        Parameters
        ----------
        X : mne.Epochs, Trials or array, shape (n_trials, n_channels, n_samples)
            The trials. Channels are matched by name, or else by position.

        Returns
        -------
        ndarray, shape (n_trials, n_classes)
            The columns are in the order of `classes_`.
        """
        check_is_fitted(self)
        trials = self._new_trials(X)
        model = self._for_montage(trials)
        signals = model._preprocess(trials)
        self._check_subjects(trials)
        return special.softmax(model._calibrated_logits(signals, trials.subjects), axis=1)

    def to_module(self, samples: int | None = None) -> Predictor:
        """Return all of `predict_proba` as a plain torch module, for `torch.export` and ONNX.

        The module reads trials at the training data's rate and in its order of channels, followed
        by any EOG channels that the model needs. It shares no weights with the model.

        Parameters
        ----------
        samples : int, optional
            The length of a trial, in samples. By default, that of the training trials.

        Returns
        -------
        torch.nn.Module
            It maps float32 trials in µV, of shape (n_trials, n_channels, n_samples), to
            probabilities of shape (n_trials, n_classes). Its attributes `ch_names`, `sfreq` and
            `samples` describe the input, and `classes` the output.
        """
        check_is_fitted(self)
        front_end = self.front_end_
        sfreq = self.sfreq if self._takes_any_montage and self.sfreq else front_end.sfreq
        samples = round(front_end.samples * sfreq / front_end.sfreq) if samples is None else samples
        check_number("samples", samples, 2, whole=True)
        training_names = front_end.given_order or front_end.ch_names
        ch_names = training_names if self.ch_names is None else self.ch_names
        n_chans = front_end.n_chans if ch_names is None else len(ch_names)
        example = Trials(np.tile(np.sin(np.arange(samples)), (1, n_chans, 1)), sfreq, ch_names)
        model = self._for_montage(example)
        parts = replace(model._export_modules(), temperature=self._temperature)
        calibration = self._calibration
        self._check_subjects(example)
        classes = self.classes_.tolist()
        return Predictor(model.front_end_, parts, calibration, classes, example.ch_names, samples)

    def _export_modules(self) -> ExportModules:
        """The paper's own steps of prediction, as modules for ``to_module``."""
        raise NotImplementedError(f"{type(self).__name__} has no form as one module.")

    def _begin_fit(self) -> None:
        super()._begin_fit()
        self._calibration, self._subjects, self._reference = None, (), None
        self._temperature = 1.0

    def _record_subjects(self, X: Any, groups: Any = None, X_target: Any = None) -> None:
        """Record whom the model is for: those in ``X_target``, or its one named subject."""
        self._record_reference(X if X_target is None else X_target)
        if X_target is not None:
            self._subjects = tuple(natural_sort(subject_digests(_subjects_of(X_target), 1)))
            return
        trained_on = set(subject_digests(_subjects_of(X) if groups is None else groups, 1))
        named = tuple(map(str, trained_on - {UNKNOWN_SUBJECT}))
        self._subjects = named if len(trained_on) == 1 else ()

    def _record_reference(self, X: Any) -> None:
        if not self._is_in_study:  # a study tracks nothing
            trials = self.front_end_.match_channels(self._new_trials(X))
            self._reference = SignalReference.from_signals(trials.signals, trials.sfreq)

    @property
    def _needs_calibration(self) -> bool:
        """Whether the model must be calibrated for anyone outside ``_subjects``."""
        return False

    def _for_new_subject(self, trials: Trials) -> Self:
        """The model that ``predict`` applies to the trials of a subject it is not for."""
        return self.calibrate(trials)

    def _training_inputs(
        self, X: Any, y: Any, preprocessing: Preprocessing, shortest: int, longest: float = np.inf
    ) -> tuple[Signals, NDArray[np.int64]]:
        """Set ``front_end_`` and ``classes_``; return the preprocessed trials and class indices."""
        trials = self._as_trials(X)
        self.front_end_ = FrontEnd.from_trials(trials, preprocessing, shortest, longest)
        self.classes_, targets = encode_labels(y, len(trials))
        return self.front_end_.apply(trials, self._training_filter), targets

    @property
    def _training_filter(self) -> Filtfilt:
        """The band-pass of the training trials. A paper may give a kernel that equals it."""
        return filtfilt

    def _new_trials(self, X: Any) -> Trials:
        sfreq = self.front_end_.sfreq if self.sfreq is None else self.sfreq
        return as_trials(X, sfreq, self.ch_names, self.unit)

    @property
    def _takes_any_montage(self) -> bool:
        return False

    def _can_calibrate_on(self, ch_names: Sequence[str]) -> bool:
        """Whether ``calibrate`` takes trials that have only these channels."""
        return False

    def _for_montage(self, trials: Trials) -> Self:
        """Return the model. One that takes any montage returns a shallow copy for these trials."""
        return self

    def _preprocess(self, trials: Trials) -> Signals:
        """Preprocess the trials, without scaling them or aligning them to a subject."""
        return self.front_end_.apply(trials)

    def _network_inputs(self, signals: Signals) -> Signals:
        """Turn preprocessed signals into the network's inputs."""
        return signals

    def _inputs(self, X: Any) -> Signals:
        return self._network_inputs(self._preprocess(self._new_trials(X)))

    def _logits_from_signals(self, signals: Signals, subjects: NDArray[np.str_] | None) -> Tensor:
        return self._logits_from_inputs(self._network_inputs(signals))

    def _scaled_logits(self, signals: Signals, subjects: NDArray[np.str_] | None) -> Float64Array:
        return self._logits_from_signals(signals, subjects).double().numpy() / self._temperature

    def _calibrated_logits(
        self, signals: Signals, subjects: NDArray[np.str_] | None
    ) -> Float64Array:
        logits = self._scaled_logits(signals, subjects)
        if self._calibration is None:
            return logits
        return self._calibration(logits, self._calibration_signals(signals))

    @property
    def _has_rest_class(self) -> bool:
        return any(map(is_rest, self.classes_))

    @property
    def _detects_rest(self) -> bool:
        return self._has_rest_class

    def _unlisted_rest_probability(self, signals: Signals) -> Float64Array:
        """(trials,), from a model that can detect rest although that is not among its classes."""
        return np.zeros(len(signals))

    def _fit_calibration(self, signals: Signals, targets: NDArray[np.int64] | None) -> None:
        logits = self._scaled_logits(signals, None)
        self._calibration = Calibration.fit(logits, self._calibration_signals(signals), targets)

    def _adapt_to(self, signals: Signals) -> None:
        """Replace the statistics that need no labels, such as scaling, with this person's."""

    def _calibration_targets(self, y: Any, count: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
        return match_labels(y, count, self.classes_)

    def _calibration_signals(self, signals: Signals) -> CalibrationSignals:
        front_end = self.front_end_
        return CalibrationSignals(signals, front_end.preprocessing.sfreq, front_end.ch_names)

    def _check_subjects(self, trials: Trials) -> None:
        """Warn if the trials are of a subject that the model is not for."""
        if not self._subjects or UNKNOWN_SUBJECT in self._subjects:
            return
        named = _named_subjects(trials)
        others = [name for name in named if subject_digest(name) not in self._subjects]
        if others or (len(self._subjects) > 1 and not _named_subjects(trials)):
            whom = f"subject {format_list(others)}" if others else "trials that name no subject"
            warnings.warn(
                f"The model is fitted or calibrated for someone else, and not for {whom}. "
                "Calibrate it for each person.",
                stacklevel=3,
            )

    def _save_state(self, file: ModelFile) -> None:
        super()._save_state(file)
        file.metadata |= self.front_end_.to_metadata()
        if self._temperature != 1:
            file.metadata["temperature"] = self._temperature
        if self._reference:
            file.put("reference", self._reference.to_arrays())
        if self._calibration:
            (person,) = self._subjects
            file.metadata["calibration"] = {"person": None if person == UNKNOWN_SUBJECT else person}
            self._calibration.export(file)
        elif self._subjects:
            file.metadata["subjects"] = self._subjects

    def _load_state(self, file: ModelFile) -> None:
        self.front_end_ = FrontEnd.from_metadata(file.metadata)
        self._subjects = tuple(file.metadata.get("subjects", ()))
        self._temperature = float(file.metadata.get("temperature", 1))
        reference = file.get("reference")
        self._reference = SignalReference(**reference) if reference else None
        # Earlier releases wrote the name itself.
        if calibration := file.metadata.get("calibration"):
            self._subjects = (subject_digest(calibration["person"] or UNKNOWN_SUBJECT),)
            self._calibration = Calibration.restore(file)
        super()._load_state(file)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def _subjects_of(X: Any) -> NDArray[np.str_] | None:
    return X.subjects if isinstance(X, Trials) else None


def _named_subjects(trials: Trials) -> list[str]:
    return [] if trials.subjects is None else natural_sort(set(trials.subjects) - {UNKNOWN_SUBJECT})
