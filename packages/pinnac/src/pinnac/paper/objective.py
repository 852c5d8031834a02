"""Equation 10: cross-entropy, plus the physics terms under a confidence gate and a rising λ."""

from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.models.training.loop import Objective, device_of
from pinnac.kernels.derivatives import states_and_rates, states_and_rates_reference
from pinnac.kernels.residuals import residuals, residuals_reference
from pinnac.paper.method import PaperSettings
from pinnac.paper.network import EncoderWithHeads
from pinnac.paper.teachers import teacher

_SOFTENING = 2.0  # the temperature of distillation


class PhysicsObjective(Objective):
    """``taught`` (beats, classes) are a teacher's logits, to distil."""

    resident = (*Objective.resident, "_taught")

    def __init__(
        self, settings: PaperSettings, inputs: Tensor, targets: Tensor, taught: Tensor | None = None
    ) -> None:
        super().__init__(inputs, targets)
        self.settings, self._taught, self._step = settings, taught, 0

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        settings, before = self.settings, self.settings.pretrain_epochs
        if before is None:
            before = settings.epochs // 4 if settings.backbone == "mlp" else 0
        ramp = max(epoch + 1 - before, 0) / (settings.epochs - before)  # equation 9
        self._lambdas = {
            f"lambda_{p}": ramp * getattr(settings, f"lambda_{p}") for p in settings.priors
        }
        self._weighting = torch.tensor([*self._lambdas.values()], device=device_of(network))
        return dict(self._lambdas)

    def after_step(self, network: nn.Module) -> None:
        self._step += 1

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, EncoderWithHeads)
        h, self.terms = network.encoder(inputs), {}
        states, penalty = self._physics(network, h)
        logits = network.classify(inputs, h, states)
        each = self.cross_entropy(logits, targets)
        if penalty is not None:
            # Equation 8. With a gradient through it, losing confidence would lower the loss.
            confidence = logits.detach().softmax(dim=1).amax(dim=1)
            gate = confidence.clamp(min=self.settings.confidence_floor)
            each = each.addcmul(gate, penalty)
            if self.probe:
                self.terms = {"residuals": (gate * penalty).mean()}
        return sum(self.optional_terms(network, inputs, h, logits), each.mean())

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        return F.cross_entropy(logits, targets, reduction="none")

    def optional_terms(
        self, network: EncoderWithHeads, inputs: Tensor, h: Tensor, logits: Tensor
    ) -> Iterator[Tensor]:
        if network.decoder is not None:
            yield self.settings.reconstruction_weight * F.mse_loss(network.decoder(h), inputs)
        if self._taught is not None:
            taught = (self._taught[self.rows].to(h.device) / _SOFTENING).softmax(dim=1)
            gap = F.kl_div((logits / _SOFTENING).log_softmax(dim=1), taught, reduction="batchmean")
            yield self.settings.distillation_weight * _SOFTENING**2 * gap

    def _physics(self, network: EncoderWithHeads, h: Tensor) -> tuple[Tensor | None, Tensor | None]:
        """The states (priors, beats, 2), and on a physics step each beat's weighted penalty."""
        if network.heads is None:
            return None, None
        t, current = network.draw(h)
        settings = self.settings
        if not any(self._lambdas.values()) or self._step % settings.physics_every:
            return network.heads(h, t, current), None
        if settings.backbone == "cnn":  # equation 7: the teachers take the residuals' place
            states = network.heads(h, t, current)
            teachers = (teacher(prior, h.device) for prior in settings.priors)
            taught = torch.stack([phi(t[k], current[k]) for k, phi in enumerate(teachers)])
            errors = (states - taught).square().sum(dim=-1)
        else:
            fast = settings.kernels == "auto"
            differentiate = states_and_rates if fast else states_and_rates_reference
            states, rates = differentiate(network.heads, h, t, current)
            measure = residuals if fast else residuals_reference
            errors = measure(network.fields, states, rates, current)
        return states, self._weighting.to(h.dtype) @ errors
