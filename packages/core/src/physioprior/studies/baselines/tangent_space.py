"""Logistic regression on covariances in the tangent space, from pyRiemann."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedKFold
from sklearn.utils.validation import check_is_fitted

from physioprior.models.checks import encode_groups, encode_labels
from physioprior.models.eeg import EEGInputMixin
from physioprior.models.estimator import Classifier
from physioprior.models.front_end import FrontEnd
from physioprior.models.settings import has_settings
from physioprior.signals.arrays import BoolArray, Float64Array
from physioprior.signals.identifiers import alignment_groups
from physioprior.signals.processing.filters import Preprocessing
from physioprior.signals.trials import Trials

_C_VALUES = np.logspace(-3, 1, 9)  # scikit-learn's inverse regularisation strength
_MAX_SUBJECT_FOLDS, _MAX_TRIAL_FOLDS = 15, 5  # for choosing it


@has_settings
class TangentSpaceClassifier(EEGInputMixin, Classifier):
    """Chooses its regularisation by cross-validation over the training subjects.

    Given `X_target`, every subject is first centred on their own Riemannian mean, and
    predictions are for the target's subjects.
    """

    band: tuple[float, float] | None = (8.0, 30.0)

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        trials = self._as_trials(X)
        preprocessing = Preprocessing(self._choose_band(trials), trials.sfreq)
        min_samples = round(trials.sfreq / 4)
        self.front_end_ = FrontEnd.from_trials(trials, preprocessing, min_samples)
        self.classes_, targets = encode_labels(y, len(trials))
        subjects = encode_groups(groups, len(trials))

        source = self._covariances(trials)
        reference = source if X_target is None else self._covariances(X_target)
        self.space_ = TangentSpace().fit(reference)
        # With several target subjects, each gets a space from their target and training trials.
        self.subject_spaces_ = {}
        for name, is_subject in _subject_masks(X_target).items():
            if not is_subject.all():
                known = [reference[is_subject], source[_subject_masks(X).get(name, [])]]
                self.subject_spaces_[name] = TangentSpace().fit(np.concatenate(known))
        features = self.space_.transform(source)
        if X_target is not None:
            aligned = alignment_groups(subjects, targets)
            for rows in (aligned == group for group in np.unique(aligned)):
                features[rows] = TangentSpace().fit_transform(source[rows])

        self.regression_ = LogisticRegression(max_iter=1000)
        features, targets, folds = self._regression_data(features, targets, subjects)
        if folds:
            grid = {"C": _C_VALUES}
            search = GridSearchCV(self.regression_, grid, scoring=_log_likelihood, cv=folds)
            self.regression_ = search.fit(features, targets).best_estimator_
        else:
            self.regression_.fit(features, targets)
        return self

    def predict_proba(self, X: Any) -> Float64Array:
        check_is_fitted(self, "regression_")
        covariances = self._covariances(X)
        features = self.space_.transform(covariances)
        for name, is_subject in _subject_masks(X).items():
            if space := self.subject_spaces_.get(name):
                features[is_subject] = space.transform(covariances[is_subject])
        return self.regression_.predict_proba(features)

    def _choose_band(self, trials: Trials) -> tuple[float, float] | None:
        return self.band

    def _regression_data(
        self, features: Float64Array, targets: NDArray[np.int64], subjects: NDArray[np.int64]
    ) -> tuple[Float64Array, NDArray[np.int64], list[Any]]:
        """The regression's training data, and the folds that choose its regularisation."""
        return features, targets, _inner_folds(targets, subjects)

    def _count_parameters(self) -> int:
        parts = self.space_.reference_, self.regression_.coef_, self.regression_.intercept_
        return sum(part.size for part in parts)

    def _covariances(self, X: Any) -> Float64Array:
        return shrunk_covariances(self.front_end_.apply(self._as_trials(X)))


def _subject_masks(X: Any) -> dict[str, BoolArray]:
    """The mask of each subject's trials, if `X` names subjects."""
    subjects = getattr(X, "subjects", None)
    return {} if subjects is None else {name: subjects == name for name in np.unique(subjects)}


def shrunk_covariances(signals: NDArray[np.floating]) -> Float64Array:
    floor = 1e-6 * np.eye(signals.shape[1])  # µV²; keeps a flat trial positive definite
    return Covariances("oas").transform(signals.astype(np.float64)) + floor


def _log_likelihood(regression: Any, features: Float64Array, targets: NDArray[np.int64]) -> float:
    """Mean log-likelihood, which is steadier than accuracy on a few dozen trials."""
    return float(regression.predict_log_proba(features)[np.arange(len(targets)), targets].mean())


def _inner_folds(targets: NDArray[np.int64], subjects: NDArray[np.int64]) -> list[Any]:
    """Folds of whole subjects if there are three or more, else of trials.

    A fold is dropped if its training set lacks a class.
    """
    if subjects.max() >= 2:
        n_folds = min(subjects.max() + 1, _MAX_SUBJECT_FOLDS)
        folds = GroupKFold(n_folds).split(targets, targets, subjects)
    elif (rarest := np.bincount(targets).min()) >= 2:
        folds = StratifiedKFold(min(rarest, _MAX_TRIAL_FOLDS)).split(targets, targets)
    else:
        return []
    return [(train, test) for train, test in folds if set(targets[train]) == set(targets)]
