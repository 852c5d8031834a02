"""The minimum distance to the Riemannian mean (MDM), from pyRiemann."""

from typing import Any, Self

from pyriemann.classification import MDM
from sklearn.utils.validation import check_is_fitted

from neurophysnet.paper.filter_bank import SFREQ
from physioprior.models.checks import encode_labels
from physioprior.models.eeg import EEGInputMixin
from physioprior.models.estimator import Classifier
from physioprior.models.front_end import FrontEnd
from physioprior.models.settings import has_settings
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.filters import Preprocessing
from physioprior.studies.baselines.tangent_space import shrunk_covariances


@has_settings
class MDMClassifier(EEGInputMixin, Classifier):
    band: tuple[float, float] = (8.0, 30.0)

    def fit(self, X: Any, y: Any) -> Self:
        trials = self._as_trials(X)
        self.classes_, targets = encode_labels(y, len(trials))
        preprocessing = Preprocessing(self.band, SFREQ)
        self.front_end_ = FrontEnd.from_trials(trials, preprocessing, min_samples=round(SFREQ / 2))
        self.mdm_ = MDM().fit(self._covariances(trials), targets)
        return self

    def predict_proba(self, X: Any) -> Float64Array:
        check_is_fitted(self, "mdm_")
        return self.mdm_.predict_proba(self._covariances(X))

    def _covariances(self, X: Any) -> Float64Array:
        return shrunk_covariances(self.front_end_.apply(self._as_trials(X)))
