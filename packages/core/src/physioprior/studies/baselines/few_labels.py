"""The table ``few-labels``, and baselines that a new person's trials calibrate."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from pyriemann.tangentspace import TangentSpace
from scipy import special
from torch import nn

from physioprior.evaluation.conditions import FEW_LABELS_CONDITIONS
from physioprior.models.calibration import Calibration, Rhythms
from physioprior.models.checks import encode_groups, match_labels
from physioprior.models.devices import resolve_device, seeded
from physioprior.models.training.loop import Schedule, train
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.alignment import align, covariances, whitener
from physioprior.signals.processing.filters import Signals
from physioprior.signals.trials import Trials
from physioprior.studies.baselines.controls import ERD_PATTERN
from physioprior.studies.baselines.convnets import ConvNetClassifier, Crops
from physioprior.studies.baselines.rows import EEGNET
from physioprior.studies.baselines.tangent_space import TangentSpaceClassifier
from physioprior.studies.declarations import FEW_LABELS, Model, Table

_FINE_TUNING = Schedule(epochs=10, batch_size=32, learning_rate=1e-3, weight_decay=0, cosine=True)


class CalibratedTangentSpace(TangentSpaceClassifier):
    """Every subject is centred on their own mean, and labels move it as they move our models."""

    def fit(self, X: Any, y: Any, groups: Any = None, X_target: Any = None) -> Self:
        return super().fit(X, y, groups, X[:1])  # a target that calibration replaces

    def calibrate(self, X: Trials, y: Any = None) -> Self:
        model = copy.copy(self)
        model.space_ = TangentSpace().fit(self._covariances(X))
        targets = None if y is None else match_labels(y, len(X), self.classes_)[1]
        model._calibration = Calibration.of(*model._reading(X), targets)
        return model

    def predict_proba(self, X: Any) -> Float64Array:
        return special.softmax(self._calibration(*self._reading(X)), axis=1)

    def _reading(self, trials: Trials) -> tuple[Float64Array, Rhythms]:
        rhythms = Rhythms(self.front_end_.apply(trials), trials.sfreq, trials.ch_names)
        return np.log(super().predict_proba(trials) + 1e-12), rhythms


class _SettledNorms(Crops):
    """A few trials must not move batch normalisation's statistics."""

    def loss(self, network: nn.Module, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        for layer in network.modules():
            if isinstance(layer, nn.BatchNorm2d):
                layer.eval()
        return super().loss(network, inputs, targets)


class FineTunedConvNet(ConvNetClassifier):
    """Trained on aligned subjects, and fine-tuned on the new one's labelled trials."""

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        signals, targets = self._examples(X, y)
        aligned = align(signals, encode_groups(groups, len(targets)))
        self._train(Crops(torch.from_numpy(aligned), torch.from_numpy(targets), self._length))
        return self

    def calibrate(self, X: Any, y: Any = None) -> Self:
        if y is None:
            return super().calibrate(X)
        model, device = copy.deepcopy(self), resolve_device(self.device)
        model._adapt_to(signals := self._signals(self._new_trials(X)))
        inputs, targets = model._inputs_of(signals), self._targets(y, len(X))[1]
        objective = _SettledNorms(torch.from_numpy(inputs), torch.from_numpy(targets), self._length)
        with seeded(self.random_state or 0, device), model._on_device():
            train(model.network_, objective, _FINE_TUNING, verbose=False)
        return model

    def _adapt_to(self, signals: Signals) -> None:
        self._whitener = whitener(covariances(signals)).astype(np.float32)

    def _inputs_of(self, signals: Signals) -> Signals:
        return self._whitener @ signals


_ROWS = [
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


def few_labels_table(ours: Sequence[Model], form: str = "trials") -> Table:
    """The estimators of ``ours`` have ``calibrate``."""
    rows = [replace(row, sees_target=False, inspect=None, search={}) for row in ours]
    return Table(
        FEW_LABELS,
        "A new person's first trials",
        "new-person",
        [*rows, *_ROWS],
        FEW_LABELS_CONDITIONS,
        form=form,
        most_to_train={"smoke": 60, "quick": 480},
    )
