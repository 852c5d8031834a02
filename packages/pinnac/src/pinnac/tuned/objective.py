"""The paper's loss with our training: new noise each epoch, weighted beats, the rhythm, Muon."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import Schedule
from physioprior.signals.arrays import Float32Array
from pinnac.paper.network import EncoderWithHeads
from pinnac.paper.objective import PhysicsObjective
from pinnac.tuned.additions import OurSettings
from pinnac.tuned.muon import with_muon
from pinnac.tuned.network import PINNAC
from pinnac.tuned.repair import RepairedPINNAC
from pinnac.tuned.training_set import TrainingSet

_MUON_DECAY = 0.3


class AugmentedObjective(PhysicsObjective):
    """``draw_inputs`` gives each epoch's inputs, and ``weights`` (beats,) weigh the loss."""

    resident = (*PhysicsObjective.resident, "_weights", "_rhythm")
    settings: OurSettings

    def __init__(
        self,
        settings: OurSettings,
        data: TrainingSet,
        draw_inputs: Callable[[np.random.Generator], Float32Array],
        weights: Float32Array | None = None,
    ) -> None:
        self._weights, self._rhythm, teacher_logits = (
            None if values is None else torch.from_numpy(values)
            for values in (weights, data.rhythm(), data.teacher_logits)
        )
        super().__init__(settings, torch.empty(0), torch.from_numpy(data.targets), teacher_logits)
        self._draw_inputs = draw_inputs

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, PINNAC)
        if not self.settings.muon:
            return super().optimisers(network, schedule)
        matrices = nn.ParameterList(w for w in network.encoder.parameters() if w.ndim == 2)
        return with_muon(network, matrices, schedule, _MUON_DECAY)

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        if self.settings.augment or not epoch:
            self.inputs = torch.from_numpy(self._draw_inputs(rng)).to(self.targets.device)
        return super().begin_epoch(network, epoch)

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        each = super().cross_entropy(logits, targets)
        return each if self._weights is None else each * self._weights[self.rows].to(each.device)

    def optional_terms(
        self, network: EncoderWithHeads, inputs: Tensor, h: Tensor, logits: Tensor
    ) -> Iterator[Tensor]:
        yield from super().optional_terms(network, inputs, h, logits)
        if isinstance(network, PINNAC) and network.rhythm and self._rhythm is not None:
            gap = F.smooth_l1_loss(network.rhythm(h), self._rhythm[self.rows].to(h), beta=0.2)
            yield self.settings.rhythm_weight * gap


class RepairedObjective(AugmentedObjective):
    """Each classifier must suffice alone, or h would memorise the beats and idle the cells."""

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, RepairedPINNAC)
        first, second = network.both(inputs, network.encoder(inputs))
        return (self.cross_entropy(first, targets) + self.cross_entropy(second, targets)).mean()
