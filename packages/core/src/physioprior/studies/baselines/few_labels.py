"""The table `few-labels`, and its baselines, which are calibrated on a new person's trials."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pyriemann.tangentspace import TangentSpace
from scipy import special
from torch import Tensor, nn

from physioprior.evaluation.conditions import FEW_LABELS_CONDITIONS
from physioprior.models.calibration import Calibration, CalibrationSignals
from physioprior.models.checks import encode_groups, match_labels
from physioprior.models.devices import resolve_device, seeded
from physioprior.models.training.loop import Schedule, train
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.alignment import align, covariances, whitening_matrix
from physioprior.signals.processing.filters import Signals
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.controls import ERD_PATTERN
from physioprior.studies.baselines.convnets import ConvNetClassifier, RandomCrops
from physioprior.studies.baselines.rows import EEGNET
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier
from physioprior.studies.declarations import FEW_LABELS, Model, Table

_FINE_TUNING = Schedule(epochs=10, batch_size=32, learning_rate=1e-3, weight_decay=0, cosine=True)


class CalibratedTangentSpace(TangentSpaceClassifier):
    """Centres each subject on their mean covariance, and uses labels as our estimators do."""

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        return super().fit(X, y, groups, X[:1])  # a placeholder target, until calibration

    def calibrate(self, X: Trials, y: Any = None) -> Self:
        model = copy.copy(self)
        model.space_ = TangentSpace().fit(self._covariances(X))
        targets = None if y is None else match_labels(y, len(X), self.classes_)[1]
        model._calibration = Calibration.fit(*model._calibration_inputs(X), targets)
        return model

    def predict_proba(self, X: Any) -> Float64Array:
        return special.softmax(self._calibration(*self._calibration_inputs(X)), axis=1)

    def _calibration_inputs(self, trials: Trials) -> tuple[Float64Array, CalibrationSignals]:
        rhythms = CalibrationSignals(self.front_end_.apply(trials), trials.sfreq, trials.ch_names)
        return np.log(super().predict_proba(trials) + 1e-12), rhythms


class _FrozenBatchNorm(RandomCrops):
    """Keeps batch normalisation's statistics fixed, since a few trials would spoil them."""

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        for layer in network.modules():
            if isinstance(layer, nn.BatchNorm2d):
                layer.eval()
        return super().loss(network, inputs, targets)


class FineTunedConvNet(ConvNetClassifier):
    """Trained on aligned subjects, and fine-tuned on the new one's labelled trials."""

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        signals, targets = self._prepare_training(X, y)
        aligned = align(signals, encode_groups(groups, len(targets)))
        self._train(RandomCrops(aligned, targets, self._crop_samples))
        return self

    def calibrate(self, X: Any, y: Any = None) -> Self:
        if y is None:
            return super().calibrate(X)
        model, device = copy.deepcopy(self), resolve_device(self.device)
        signals = self._preprocess(self._new_trials(X))
        model._adapt_to(signals)
        inputs, targets = model._network_inputs(signals), self._calibration_targets(y, len(X))[1]
        objective = _FrozenBatchNorm(inputs, targets, self._crop_samples)
        with seeded(self.random_state or 0, device), model._on_device():
            train(model.network_, objective, _FINE_TUNING, verbose=False)
        return model

    def _adapt_to(self, signals: Signals) -> None:
        self._whitener = whitening_matrix(covariances(signals)).astype(np.float32)

    def _network_inputs(self, signals: Signals) -> Signals:
        return self._whitener @ signals


_BASELINES = [
    replace(
        ERD_PATTERN,
        description=f"{ERD_PATTERN.description} The person's trials only centre it.",
        sees_target=False,
    ),
    Model(
        "tangent-space-aligned",
        CalibratedTangentSpace(),
        "The tangent-space model on the other subjects, each centred on their own mean covariance. "
        "The person's labels move it as they move ours.",
    ),
    replace(
        EEGNET,
        estimator=FineTunedConvNet(crop=4.0),
        description="braindecode's EEGNet on 8–30 Hz of the other subjects, each aligned. It is "
        f"then fine-tuned for {_FINE_TUNING.epochs} epochs on the person's labelled trials.",
    ),
]


def few_labels_table(models: Sequence[Model], form: str = "trials") -> Table:
    """The estimators of `models` must have `calibrate`."""
    models = [replace(model, sees_target=False, inspect=None, search={}) for model in models]
    return Table(
        FEW_LABELS,
        "A new person's first trials",
        "new-person",
        [*models, *_BASELINES],
        FEW_LABELS_CONDITIONS,
        form=form,
        max_train_size={"smoke": 60, "quick": 480},
    )
