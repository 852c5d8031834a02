"""Our repair of PA-TCNet's two priors: the smallest change that gives them an effect.

Adam's weight decay shrinks the rhythmic context's weights to zero, so the PRSM blocks are exempt.
The ROI templates of the two hands are nearly equal, so our gate checks instead whether the rhythms
are weaker (ERD) on the side that the predicted class weakens. A gate that only rejects, and has 2%
of the loss, cannot correct a wrong network. So where the sides differ clearly, the gate sets the
pseudo-label itself and gives it more weight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pa_tcnet.paper.method import PaperSettings
from pa_tcnet.paper.pgtc import PGTC
from physioprior.models.training.loop import Objective, Schedule
from physioprior.signals.arrays import Float64Array
from physioprior.signals.processing.filters import Signals
from physioprior.signals.processing.lateralisation import lateralisation_index

_CLEAR_ERD = 0.5  # threshold on the lateralisation, in standard deviations within a subject
_CLEAR_WEIGHT = 0.5  # of a trial above it in the loss; any other pseudo-label has 1 − α
_OVERRULE_MARGIN = 20.0  # in logits, by which the gate's class then leads


class NoBlockDecayObjective(Objective):
    """``source``, without weight decay on the PRSM blocks."""

    data_attributes = (*Objective.data_attributes, "source")

    def __init__(self, source: Objective) -> None:
        super().__init__(source.inputs, source.targets)
        self.source = source

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.source.batch(rows)

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        weights = dict(network.named_parameters())
        block_weights = [weights.pop(name) for name in list(weights) if "blocks." in name]
        optimisers: list[torch.optim.Optimizer] = [schedule.adam(weights.values())]
        if block_weights:
            optimisers.append(replace(schedule, weight_decay=0).adam(block_weights))
        return optimisers


class ERDGate(PGTC):
    """PGTC with a gate on the lateralisation of the ERD, in place of the ROI gate.

    The source trials show which class is most lateralised to each side. Any other class, such as
    the feet, always passes.
    """

    data_attributes = (*PGTC.data_attributes, "_lateral_classes", "_evidence")

    def __init__(
        self,
        source: Objective,
        target: Signals,
        source_subjects: NDArray[np.int64],
        target_subjects: NDArray[np.int64],
        ch_names: Sequence[str] | None,
        settings: PaperSettings,
    ) -> None:
        source_index = _lateralisation_index(source.inputs.numpy(), source_subjects, ch_names)
        class_means = np.bincount(source.targets, source_index) / np.bincount(source.targets)
        self._lateral_classes = torch.tensor([class_means.argmax(), class_means.argmin()])
        target_index = torch.from_numpy(_lateralisation_index(target, target_subjects, ch_names))
        self._evidence = torch.stack([target_index, -target_index], dim=1)  # for those two classes
        matches = torch.ones(len(target), len(class_means), dtype=torch.bool)
        matches[:, self._lateral_classes] = self._evidence > 0
        super().__init__(source, torch.from_numpy(target), matches, settings)
        weight = max(_CLEAR_WEIGHT / max(1 - settings.source_weight, 1e-9), 1)
        is_clear = self._evidence > _CLEAR_ERD
        self.label_weights[:, self._lateral_classes] = torch.where(is_clear, weight, 1.0)

    def _labelling_logits(self, logits: Tensor, rows: Tensor | slice) -> Tensor:
        predicted = logits.argmax(dim=1, keepdim=True)
        is_lateral = (predicted == self._lateral_classes).any(dim=1, keepdim=True)
        overrules = is_lateral & (self._evidence[rows] > _CLEAR_ERD)
        boost = _OVERRULE_MARGIN + logits.abs().sum(1, keepdim=True)
        return logits.index_add(1, self._lateral_classes, boost * overrules)


def _lateralisation_index(
    signals: Signals, subjects: NDArray[np.int64], ch_names: Sequence[str] | None
) -> Float64Array:
    """(trials,): the lateralisation of each trial, standardised within its subject."""
    index = np.empty(len(signals))
    for subject in np.unique(subjects):
        is_subject = subjects == subject
        index[is_subject] = lateralisation_index(signals[is_subject], signals[is_subject], ch_names)
    return index
