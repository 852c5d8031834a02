"""The smallest change that makes PA-TCNet's two priors act.

Adam's weight decay shrinks the rhythmic context's weights to nothing, so the PRSM blocks get none.
The ROI templates of the two hands are nearly the same, so the gate asks instead whether the rhythms
are weaker on the side that the predicted class weakens. A gate that only rejects, and has 2% of the
loss, cannot put a wrong network right. So where the sides differ clearly, it names the class
itself, and that label weighs more.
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
from physioprior.signals.processing.lateralisation import lateralisation

_CLEAR = 0.5  # standard deviations of a person's difference between the sides
_WEIGHT = 0.5  # of such a trial in the loss, where any other pseudo-label has 1 − α
_SURE = 20.0  # a logit


class NoBlockDecayObjective(Objective):
    """``source``, without weight decay on the PRSM blocks."""

    resident = (*Objective.resident, "source")

    def __init__(self, source: Objective) -> None:
        super().__init__(source.inputs, source.targets)
        self.source = source

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.source.batch(rows)

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        weights = dict(network.named_parameters())
        spared = [weights.pop(name) for name in list(weights) if "blocks." in name]
        free = [replace(schedule, weight_decay=0).adam(spared)] if spared else []
        return [schedule.adam(weights.values()), *free]


class ERDGate(PGTC):
    """``people`` are those of the source trials and of the target trials.

    The source says which class leans most to each side. Any other, such as the feet, always passes.
    """

    resident = (*PGTC.resident, "_sided", "_evidence")

    def __init__(
        self,
        source: Objective,
        target: Signals,
        people: tuple[NDArray[np.int64], NDArray[np.int64]],
        ch_names: Sequence[str] | None,
        settings: PaperSettings,
    ) -> None:
        known, targets = _by_person(source.inputs.numpy(), people[0], ch_names), source.targets
        leanings = np.bincount(targets, known) / np.bincount(targets)
        self._sided = torch.tensor([leanings.argmax(), leanings.argmin()])
        leaning = torch.from_numpy(_by_person(target, people[1], ch_names))
        self._evidence = torch.stack([leaning, -leaning], dim=1)  # for each of those two classes
        matches = torch.ones(len(target), len(leanings), dtype=torch.bool)
        matches[:, self._sided] = self._evidence > 0
        super().__init__(source, torch.from_numpy(target), matches, settings)
        weight = max(_WEIGHT / max(1 - settings.source_weight, 1e-9), 1)
        self.emphasis[:, self._sided] = torch.where(self._evidence > _CLEAR, weight, 1.0)

    def _opinions(self, logits: Tensor, rows: Tensor | slice) -> Tensor:
        is_sided = (logits.argmax(dim=1, keepdim=True) == self._sided).any(dim=1, keepdim=True)
        clear = is_sided & (self._evidence[rows] > _CLEAR)
        return logits.index_add(1, self._sided, (_SURE + logits.abs().sum(1, keepdim=True)) * clear)


def _by_person(
    signals: Signals, people: NDArray[np.int64], ch_names: Sequence[str] | None
) -> Float64Array:
    leanings = np.empty(len(signals))
    for is_person in (people == person for person in np.unique(people)):
        leanings[is_person] = lateralisation(signals[is_person], signals[is_person], ch_names)
    return leanings
