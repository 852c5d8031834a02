"""Common spatial patterns (CSP) with linear discriminant analysis, in one band or a filter bank."""

from functools import partial
from typing import Any, Self

import mne
import numpy as np
from mne.decoding import CSP
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils.validation import check_is_fitted

from physioprior._utils.errors import InputError
from physioprior.models.checks import encode_labels
from physioprior.models.eeg import EEGInputMixin
from physioprior.models.estimator import Classifier
from physioprior.models.front_end import FrontEnd
from physioprior.models.settings import has_settings
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.filters import Preprocessing, Signals, band_pass

FILTER_BANK = tuple((float(low), low + 4.0) for low in range(4, 40, 4))  # Hz

_COVARIANCE_SHRINKAGE = 0.01  # keeps a flat channel or an average reference invertible
_MIN_POWER = 1e-12  # so that a flat trial has a logarithm


class _BandCSP(TransformerMixin, BaseEstimator):
    """The log powers (trials, components) of one band's spatial filters."""

    def __init__(self, band: tuple[float, float], sfreq: float, n_components: int) -> None:
        self.band, self.sfreq, self.n_components = band, sfreq, n_components

    def fit(self, X: Signals, y: Any) -> Self:
        csp = CSP(self.n_components, _COVARIANCE_SHRINKAGE, transform_into="csp_space", rank="full")
        with mne.use_log_level("error"):
            self.csp_ = csp.fit(band_pass(X, self.sfreq, self.band), y)
        return self

    def transform(self, X: Signals) -> Float64Array:
        sources = self.csp_.transform(band_pass(X, self.sfreq, self.band))
        return np.log(sources.var(axis=-1) + _MIN_POWER)


@has_settings
class CSPClassifier(EEGInputMixin, Classifier):
    """With several `bands`, it is filter-bank CSP, and selects features by mutual information."""

    bands: tuple[tuple[float, float], ...] = ((8.0, 30.0),)
    n_components: int = 6  # in each band, or as many as there are channels
    features_per_class: int = 4  # that the selection keeps
    random_state: int | None = 0

    def fit(self, X: Any, y: Any) -> Self:
        trials = self._as_trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        if np.bincount(targets).min() < 2:
            raise InputError("CSP needs two training trials of every class. Add trials.")
        sfreq, n_components = trials.sfreq, min(self.n_components, trials.shape[1])
        self.front_end_ = FrontEnd.from_trials(trials, Preprocessing(None, sfreq), round(sfreq / 2))

        steps = [make_union(*(_BandCSP(band, sfreq, n_components) for band in self.bands))]
        if len(self.bands) > 1:
            n_kept = self.features_per_class * len(self.classes_)
            information = partial(mutual_info_classif, random_state=self.random_state)
            steps.append(SelectKBest(information, k=min(n_kept, len(self.bands) * n_components)))
        discriminant = LinearDiscriminantAnalysis("lsqr", shrinkage="auto")
        self.pipeline_ = make_pipeline(*steps, discriminant).fit(self._signals(trials), targets)
        return self

    def predict_proba(self, X: Any) -> Float64Array:
        check_is_fitted(self, "pipeline_")
        return self.pipeline_.predict_proba(self._signals(X))

    def _signals(self, X: Any) -> Float64Array:
        return self.front_end_.apply(self._as_trials(X)).astype(np.float64)
