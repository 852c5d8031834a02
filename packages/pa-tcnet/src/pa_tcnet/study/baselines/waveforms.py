"""The baselines that read waveforms, as estimators."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.study.baselines import library, networks
from physioprior.models.training.loop import Objective, infer
from physioprior.studies.baselines.convnets import Architecture, ConvNetClassifier

_SFREQ = 250.0
_INITIAL_FRACTION = 0.2  # of each class's target trials that SSTDA trains on first


class WaveformBaseline(ConvNetClassifier):
    _architectures: ClassVar[Mapping[str, Architecture]] = {
        "ifnet": Architecture(library.ifnet, _SFREQ, 125),
        "eegconformer": Architecture(library.eeg_conformer, _SFREQ, 100),
        "mscformer": Architecture(networks.MSCFormer, _SFREQ, 52),
        "dbconformer": Architecture(networks.DBConformer, _SFREQ, 125),
        "slimseiz": Architecture(networks.SlimSeiz, _SFREQ, 64),
        "sstda": Architecture(networks.ShallowExtractor, _SFREQ, 75),
    }


class EasyToHard(Objective):
    """After a third of the epochs, also train on the most confident target trials of each class.

    The fraction that is used grows from a fifth to all of them.
    """

    data_attributes = (*Objective.data_attributes, "source", "target")

    def __init__(self, source: Objective, target: Tensor, epochs: int) -> None:
        super().__init__(source.inputs, source.targets)
        self.source, self.target, self.epochs = source, target, epochs
        self.selected = self.labels = torch.arange(0)

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        first_epoch = max(self.epochs // 3, 1)
        if epoch < first_epoch:
            return {}
        progress = (epoch - first_epoch) / max(self.epochs - 1 - first_epoch, 1)
        fraction = _INITIAL_FRACTION + (1 - _INITIAL_FRACTION) * progress
        logits = infer(network, self.target).to(self.target.device)
        confidence, self.labels = logits.softmax(dim=1).max(dim=1)
        order = confidence.argsort(descending=True, stable=True)
        rows_by_class = (order[self.labels[order] == label] for label in self.labels.unique())
        self.selected = torch.cat(
            [
                class_rows[: max(round(fraction * len(class_rows)), 1)]
                for class_rows in rows_by_class
            ]
        )
        return {"pseudo_labelled": len(self.selected)}

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.source.batch(rows)

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        if not len(self.selected):
            return super().loss(network, inputs, targets)
        order = torch.randperm(len(self.selected), device=self.selected.device)
        rows = self.selected[order[: max(len(inputs) // 2, 1)]]
        logits = network(torch.cat([inputs, self.target[rows].to(inputs.device)]))
        pseudo_label_loss = F.cross_entropy(
            logits[len(inputs) :], self.labels[rows].to(inputs.device)
        )
        return F.cross_entropy(logits[: len(inputs)], targets) + pseudo_label_loss


class SSTDAClassifier(WaveformBaseline):
    def fit(self, X: Any, y: Any, X_target: Any = None) -> Self:
        objective = self._supervised_objective(X, y)
        if X_target is not None:
            objective = EasyToHard(objective, torch.from_numpy(self._inputs(X_target)), self.epochs)
        self._train(objective)
        return self
