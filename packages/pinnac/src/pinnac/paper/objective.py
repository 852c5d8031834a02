"""Equation 10: cross-entropy, plus the physics terms under a confidence gate and a rising λ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.learning.loop import Objective, Schedule
from pinnac.kernels.derivatives import states_and_rates, states_and_rates_reference
from pinnac.kernels.residuals import residuals, residuals_reference
from pinnac.muon import Muon
from pinnac.network import PINNAC
from pinnac.teachers import teacher
from pinnac.training_set import Floats, TrainingSet

_SOFTENING = 2.0  # the temperature of distillation
_MUON_PACE, _MUON_DECAY = 5.0, 0.3  # its rate is a multiple of Adam's


@dataclass(frozen=True)
class Terms:
    """What is added to the cross-entropy, and when."""

    lambdas: Mapping[str, float]  # prior → its final weight
    from_teachers: bool  # regress to the teacher PINNs (equation 7), in place of the residuals
    epochs: int
    pretrain_epochs: int
    every: int  # batches from one physics step to the next
    confidence_floor: float
    reconstruction: float = 0.0
    distillation: float = 0.0
    rhythm: float = 0.0
    muon: bool = False
    reference: bool = False  # differentiate by autograd


class PhysicsObjective(Objective):
    """Each epoch draws the beats anew, with their own noise, and passes them through ``scale``."""

    def __init__(self, data: TrainingSet, scale: Callable[[Floats], Floats], terms: Terms) -> None:
        super().__init__(torch.empty(0), torch.from_numpy(data.targets))
        self.data, self.scale, self.terms = data, scale, terms
        self._weights, self._rhythm, self._teacher_logits = (
            None if values is None else torch.from_numpy(values)
            for values in (data.weights(), data.rhythm(), data.teacher_logits)
        )
        self._ramp, self._step, self._rows = 0.0, 0, torch.empty(0)

    def optimisers(self, network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
        assert isinstance(network, PINNAC)
        if not self.terms.muon:
            return super().optimisers(network, schedule)
        matrices = {id(w): w for w in network.encoder.parameters() if w.ndim == 2}
        return [
            schedule.adam(w for w in network.parameters() if id(w) not in matrices),
            Muon(matrices.values(), _MUON_PACE * schedule.learning_rate, _MUON_DECAY),
        ]

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        if self.data.noisy_share or not epoch:
            self.inputs = torch.from_numpy(self.scale(self.data.draw(rng)))
        before = self.terms.pretrain_epochs
        self._ramp = max(epoch + 1 - before, 0) / (self.terms.epochs - before)  # equation 9
        return {f"lambda_{p}": self._ramp * weight for p, weight in self.terms.lambdas.items()}

    def batch(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        self._rows = rows
        return super().batch(rows)

    def after_step(self, network: nn.Module) -> None:
        self._step += 1

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, PINNAC)
        h = network.encoder(inputs)
        states, penalty = self._physics(network, h)
        logits = network.classify(inputs, h, states)
        each = F.cross_entropy(logits, targets, reduction="none")
        if self._weights is not None:
            each = each * self._weights[self._rows].to(each.device)
        if penalty is not None:
            # Equation 8. With a gradient through it, losing confidence would lower the loss.
            confidence = logits.detach().softmax(dim=1).amax(dim=1)
            each = torch.addcmul(each, confidence.clamp(min=self.terms.confidence_floor), penalty)
        loss = each.mean()
        if network.decoder is not None:
            loss = loss + self.terms.reconstruction * F.mse_loss(network.decoder(h), inputs)
        if network.rhythm is not None and self._rhythm is not None:
            gap = F.smooth_l1_loss(network.rhythm(h), self._rhythm[self._rows].to(h), beta=0.2)
            loss = loss + self.terms.rhythm * gap
        if self._teacher_logits is not None:
            taught = (self._teacher_logits[self._rows].to(h.device) / _SOFTENING).softmax(dim=1)
            gap = F.kl_div((logits / _SOFTENING).log_softmax(dim=1), taught, reduction="batchmean")
            loss = loss + self.terms.distillation * _SOFTENING**2 * gap
        return loss

    def _physics(self, network: PINNAC, h: Tensor) -> tuple[Tensor | None, Tensor | None]:
        """The states (priors, beats, 2), and on a physics step each beat's weighted penalty."""
        if network.heads is None:
            return None, None
        t, current = network.draw(h)
        terms, priors = self.terms, network.priors
        if not (self._ramp and any(terms.lambdas.values())) or self._step % terms.every:
            return network.heads(h, t, current), None
        if terms.from_teachers:
            states = network.heads(h, t, current)
            taught = torch.stack([teacher(p)(t[k], current[k]) for k, p in enumerate(priors)])
            errors = (states - taught).square().sum(dim=-1)
        else:
            differentiate = states_and_rates_reference if terms.reference else states_and_rates
            states, rates = differentiate(network.heads, h, t, current)
            measure = residuals_reference if terms.reference else residuals
            errors = measure(priors, states, rates, current)
        return states, h.new_tensor([self._ramp * terms.lambdas[p] for p in priors]) @ errors
