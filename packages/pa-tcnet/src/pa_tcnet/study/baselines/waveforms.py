"""The baselines that read waveforms, as estimators."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pa_tcnet.study.baselines import library, networks
from physioprior.models.training.loop import Objective, infer
from physioprior.studies.baselines.convnets import Architecture, ConvNetClassifier

_RATE = 250.0
_FIRST_SHARE = 0.2


class WaveformBaseline(ConvNetClassifier):
    _architectures: ClassVar[Mapping[str, Architecture]] = {
        "ifnet": Architecture(library.ifnet, _RATE, 125),
        "eegconformer": Architecture(library.eeg_conformer, _RATE, 100),
        "mscformer": Architecture(networks.MSCFormer, _RATE, 52),
        "dbconformer": Architecture(networks.DBConformer, _RATE, 125),
        "slimseiz": Architecture(networks.SlimSeiz, _RATE, 64),
        "sstda": Architecture(networks.ShallowExtractor, _RATE, 75),
    }


class EasyToHard(Objective):
    """After a third of the epochs, each class's most confident target trials train too.

    Their share grows from a fifth to all of them.
    """

    resident = (*Objective.resident, "source", "target")

    def __init__(self, source: Objective, target: Tensor, epochs: int) -> None:
        super().__init__(source.inputs, source.targets)
        self.source, self.target, self.epochs = source, target, epochs
        self.chosen = self.labels = torch.arange(0)

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        first = max(self.epochs // 3, 1)
        if epoch < first:
            return {}
        progress = (epoch - first) / max(self.epochs - 1 - first, 1)
        share = _FIRST_SHARE + (1 - _FIRST_SHARE) * progress
        logits = infer(network, self.target).to(self.target.device)
        confidence, self.labels = logits.softmax(dim=1).max(dim=1)
        order = confidence.argsort(descending=True, stable=True)
        classes = (order[self.labels[order] == label] for label in self.labels.unique())
        self.chosen = torch.cat(
            [class_rows[: max(round(share * len(class_rows)), 1)] for class_rows in classes]
        )
        return {"pseudo_labelled": len(self.chosen)}

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.source.batch(rows)

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        if not len(self.chosen):
            return super().loss(network, inputs, targets)
        order = torch.randperm(len(self.chosen), device=self.chosen.device)
        rows = self.chosen[order[: max(len(inputs) // 2, 1)]]
        logits = network(torch.cat([inputs, self.target[rows].to(inputs.device)]))
        pseudo = F.cross_entropy(logits[len(inputs) :], self.labels[rows].to(inputs.device))
        return F.cross_entropy(logits[: len(inputs)], targets) + pseudo


class SSTDAClassifier(WaveformBaseline):
    def fit(self, X: Any, y: Any, X_target: Any = None) -> Self:
        objective = self._supervised(X, y)
        if X_target is not None:
            objective = EasyToHard(objective, torch.from_numpy(self._inputs(X_target)), self.epochs)
        self._train(objective)
        return self
