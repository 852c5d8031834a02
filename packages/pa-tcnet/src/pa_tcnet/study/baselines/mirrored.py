"""The aligned tangent-space model, with the mirroring that ``pa-tcnet-tuned`` has."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pa_tcnet.tuned.mirror import find_mirror
from physioprior.models.checks import encode_labels
from physioprior.signals.arrays import Float64Array
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier


class MirroredTangentSpaceClassifier(TangentSpaceClassifier):
    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        trials = self._as_trials(X)
        classes, targets = encode_labels(y, len(trials))
        self._mirror = find_mirror(trials.ch_names, classes, trials.signals, targets)
        return super().fit(X, y, groups, X_target)

    def _regression_data(
        self, features: Float64Array, targets: NDArray[np.int64], subjects: NDArray[np.int64]
    ) -> tuple[Float64Array, NDArray[np.int64], list[Any]]:
        """Add the mirror images. A trial and its mirror image stay in the same fold."""
        _, _, folds = super()._regression_data(features, targets, subjects)
        if self._mirror is None:
            return features, targets, folds
        counterparts = np.array(self._mirror.channels)
        rows, columns = np.triu_indices(len(counterparts))  # as pyRiemann orders a tangent vector
        feature_index = np.zeros((len(counterparts), len(counterparts)), int)
        feature_index[rows, columns] = feature_index[columns, rows] = np.arange(len(rows))
        mirrored = features[:, feature_index[counterparts[rows], counterparts[columns]]]
        mirrored_targets = np.array(self._mirror.classes)[targets]
        return (
            np.concatenate([features, mirrored]),
            np.concatenate([targets, mirrored_targets]),
            [tuple(np.r_[split, split + len(targets)] for split in fold) for fold in folds],
        )
