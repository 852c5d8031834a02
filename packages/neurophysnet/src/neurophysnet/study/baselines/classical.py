"""FBCSP from MNE's CSP, and the minimum distance to the mean from pyRiemann."""

from functools import partial
from typing import Any, Self

import mne
import numpy as np
from mne.decoding import CSP
from numpy.typing import NDArray
from pyriemann.classification import MDM
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.validation import check_is_fitted

from neurophysnet.paper.filter_bank import BANDS, SFREQ, check_filter_bank, filter_into_bands
from physioprior._utils.errors import check_choice
from physioprior.models.checks import encode_labels
from physioprior.models.eeg import EEGInputMixin
from physioprior.models.estimator import Classifier
from physioprior.models.front_end import FrontEnd
from physioprior.models.settings import has_settings
from physioprior.signals.processing.filters import Preprocessing, Signals
from physioprior.studies.baselines.tangent_space import shrunk_covariances

_PATTERNS = 4  # CSP components per band
_KEPT_PER_CLASS = 4  # features that the selection keeps
_MIN_POWER = 1e-12  # so that a flat trial has a logarithm


class _BandCSP(TransformerMixin, BaseEstimator):
    """The log powers of one band's common spatial patterns."""

    def __init__(self, band: tuple[float, float]) -> None:
        self.band = band

    def fit(self, X: Signals, y: Any) -> Self:
        csp = CSP(min(_PATTERNS, X.shape[1]), reg=0.01, transform_into="csp_space")
        with mne.use_log_level("error"):
            self.csp_ = csp.fit(self._filtered(X), y)
        return self

    def transform(self, X: Signals) -> NDArray[np.float64]:
        return np.log(self.csp_.transform(self._filtered(X)).var(axis=-1) + _MIN_POWER)

    def _filtered(self, X: Signals) -> NDArray[np.float64]:
        return filter_into_bands(X, [self.band])[:, 0].double().numpy()


@has_settings
class ClassicalClassifier(EEGInputMixin, Classifier):
    """``method`` is ``"fbcsp"`` or ``"mdm"``."""

    method: str = "fbcsp"
    random_state: int | None = 0

    def fit(self, X: Any, y: Any) -> Self:
        check_choice("method", self.method, ("fbcsp", "mdm"))
        trials = self._as_trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        if self.method == "mdm":
            band = (8.0, 30.0)
            pipeline = make_pipeline(FunctionTransformer(shrunk_covariances), MDM())
        else:
            check_filter_bank(BANDS, trials.sfreq)
            band, pipeline = None, self._fbcsp(trials.shape[1], targets)
        preprocessing = Preprocessing(band, SFREQ)
        self.front_end_ = FrontEnd.from_trials(trials, preprocessing, min_samples=round(SFREQ / 2))
        self.pipeline_ = pipeline.fit(self.front_end_.apply(trials).astype(np.float64), targets)
        return self

    def _fbcsp(self, channels: int, targets: NDArray[np.int64]) -> Any:
        information = partial(mutual_info_classif, random_state=self.random_state)
        n_features = min(
            _KEPT_PER_CLASS * len(self.classes_), len(BANDS) * min(_PATTERNS, channels)
        )
        # Mutual information is estimated from neighbours in the same class, so each needs two.
        can_select = np.bincount(targets).min() > 1
        selection = [SelectKBest(information, k=n_features)] if can_select else []
        patterns = make_union(*map(_BandCSP, BANDS))
        return make_pipeline(
            patterns, *selection, StandardScaler(), LogisticRegression(max_iter=1000)
        )

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self, "pipeline_")
        signals = self.front_end_.apply(self._as_trials(X))
        return self.pipeline_.predict_proba(signals.astype(np.float64))
