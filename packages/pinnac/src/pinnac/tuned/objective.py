"""The paper's loss with our additions: augmentation, beat weights, an RR loss, and Muon."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import Schedule
from physioprior.signals.arrays import Float32Array
from pinnac.paper.network import EncoderWithHeads
from pinnac.paper.objective import PhysicsObjective
from pinnac.tuned.additions import TunedSettings
from pinnac.tuned.muon import muon_and_adam
from pinnac.tuned.network import PINNAC
from pinnac.tuned.repair import RepairedPINNAC
from pinnac.tuned.training_set import TrainingSet

_MUON_WEIGHT_DECAY = 0.3


def _as_tensor(values: Float32Array | None) -> Tensor | None:
    return None if values is None else torch.from_numpy(values)


class AugmentedObjective(PhysicsObjective):
    """``draw_inputs`` gives each epoch's inputs, and ``weights`` (beats,) weigh the loss."""

    data_attributes = (*PhysicsObjective.data_attributes, "_weights", "_rr_targets")
    settings: TunedSettings

    def __init__(
        self,
        settings: TunedSettings,
        data: TrainingSet,
        draw_inputs: Callable[[np.random.Generator], Float32Array],
        weights: Float32Array | None = None,
    ) -> None:
        targets, teacher_logits = torch.from_numpy(data.targets), _as_tensor(data.teacher_logits)
        super().__init__(settings, torch.empty(0), targets, teacher_logits)
        self._weights = _as_tensor(weights)
        self._rr_targets = _as_tensor(data.rr_targets())
        self._draw_inputs = draw_inputs

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, PINNAC)
        if not self.settings.muon:
            return super().optimisers(network, schedule)
        matrices = nn.ParameterList(w for w in network.encoder.parameters() if w.ndim == 2)
        return muon_and_adam(network, matrices, schedule, _MUON_WEIGHT_DECAY)

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        if self.settings.augment or not epoch:
            self.inputs = torch.from_numpy(self._draw_inputs(rng)).to(self.targets.device)
        return super().begin_epoch(network, epoch)

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        losses = super().cross_entropy(logits, targets)
        if self._weights is None:
            return losses
        return losses * self._weights[self.rows].to(losses.device)

    def extra_losses(
        self, network: EncoderWithHeads, inputs: Tensor, h: Tensor, logits: Tensor
    ) -> Iterator[Tensor]:
        yield from super().extra_losses(network, inputs, h, logits)
        if isinstance(network, PINNAC) and network.rhythm and self._rr_targets is not None:
            rr_targets = self._rr_targets[self.rows].to(h)
            error = F.smooth_l1_loss(network.rhythm(h), rr_targets, beta=0.2)
            yield self.settings.rhythm_weight * error


class RepairedObjective(AugmentedObjective):
    """Trains each classifier by itself, or h would memorise the beats and the cells go unused."""

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, RepairedPINNAC)
        encoder_logits, cell_logits = network.both_logits(inputs, network.encoder(inputs))
        encoder_losses = self.cross_entropy(encoder_logits, targets)
        return (encoder_losses + self.cross_entropy(cell_logits, targets)).mean()
