"""Equation 10: cross-entropy, plus the physics terms under a confidence gate and a rising λ."""

from collections.abc import Iterator
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from physioprior.kernels.operators import is_eager_on_cpu
from physioprior.models.training.loop import Objective, device_of
from pinnac.kernels.derivatives import states_and_rates, states_and_rates_reference
from pinnac.kernels.mlp_loss import MLPLoss
from pinnac.kernels.residuals import residuals, residuals_reference
from pinnac.paper.method import PaperSettings
from pinnac.paper.network import EncoderWithHeads
from pinnac.paper.teachers import teacher

_DISTILLATION_TEMPERATURE = 2.0


class PhysicsObjective(Objective):
    """The paper's loss. ``teacher_logits`` (beats, classes) are distilled, if given."""

    data_attributes = (*Objective.data_attributes, "_teacher_logits")
    _mlp_loss: MLPLoss | None = None

    def __init__(
        self,
        settings: PaperSettings,
        inputs: Tensor,
        targets: Tensor,
        teacher_logits: Tensor | None = None,
    ) -> None:
        super().__init__(inputs, targets)
        self.settings, self._teacher_logits, self._step = settings, teacher_logits, 0

    def begin_epoch(self, network: nn.Module, epoch: int) -> dict[str, float]:
        settings, self._epoch_start = self.settings, self._step
        pretrain_epochs = settings.pretrain_epochs
        if pretrain_epochs is None:
            pretrain_epochs = settings.epochs // 4 if settings.backbone == "mlp" else 0
        ramp_epochs = settings.epochs - pretrain_epochs
        ramp = max(epoch + 1 - pretrain_epochs, 0) / ramp_epochs  # equation 9
        self._lambdas = {
            f"lambda_{p}": ramp * getattr(settings, f"lambda_{p}") for p in settings.priors
        }
        self._lambda_tensor = torch.tensor([*self._lambdas.values()], device=device_of(network))
        return dict(self._lambdas)

    def after_step(self, network: nn.Module) -> None:
        self._step += 1

    def loss(self, network: nn.Module, inputs: Tensor, targets: Tensor) -> Tensor:
        assert isinstance(network, EncoderWithHeads)
        self.terms = {}
        if self.settings._has_fused_loss and is_eager_on_cpu(inputs):
            return self._fused_loss(network, inputs, targets)
        h = network.encoder(inputs)
        states, penalty = self._states_and_penalty(network, h)
        logits = network.classify(inputs, h, states)
        losses = self.cross_entropy(logits, targets)
        if penalty is not None:
            # Equation 8. With a gradient through it, losing confidence would lower the loss.
            confidence = logits.detach().softmax(dim=1).amax(dim=1)
            gate = confidence.clamp(min=self.settings.confidence_floor)
            losses = losses.addcmul(gate, penalty)
            if self.probe:
                self.terms = {"residuals": (gate * penalty).mean()}
        return sum(self.extra_losses(network, inputs, h, logits), losses.mean())

    def _fused_loss(self, network: EncoderWithHeads, inputs: Tensor, targets: Tensor) -> Tensor:
        if self._mlp_loss is None:
            self._mlp_loss = MLPLoss(network, self.settings.dropout, self.settings.confidence_floor)
        masks, points = self._mlp_loss.draw_masks(len(inputs)), network.sample_points(inputs)
        lambdas = self._lambda_tensor if self._is_physics_step else 0 * self._lambda_tensor
        loss = partial(self._mlp_loss, inputs, targets, masks, points, lambdas)
        if self.probe and self._step == self._epoch_start and self._is_physics_step:
            self.terms = {"residuals": loss(cross_entropy_weight=0.0)}
        return loss()

    @property
    def _is_physics_step(self) -> bool:
        return any(self._lambdas.values()) and not self._step % self.settings.physics_every

    def cross_entropy(self, logits: Tensor, targets: Tensor) -> Tensor:
        """The loss of each beat, (beats,)."""
        return F.cross_entropy(logits, targets, reduction="none")

    def extra_losses(
        self, network: EncoderWithHeads, inputs: Tensor, h: Tensor, logits: Tensor
    ) -> Iterator[Tensor]:
        """The weighted terms beyond equation 10: reconstruction and distillation."""
        if network.decoder is not None:
            yield self.settings.reconstruction_weight * F.mse_loss(network.decoder(h), inputs)
        if self._teacher_logits is not None:
            temperature = _DISTILLATION_TEMPERATURE
            target = (self._teacher_logits[self.rows].to(h.device) / temperature).softmax(dim=1)
            predicted = (logits / temperature).log_softmax(dim=1)
            divergence = F.kl_div(predicted, target, reduction="batchmean")
            yield self.settings.distillation_weight * temperature**2 * divergence

    def _states_and_penalty(
        self, network: EncoderWithHeads, h: Tensor
    ) -> tuple[Tensor | None, Tensor | None]:
        """The states (priors, beats, 2), and on a physics step each beat's weighted penalty."""
        if network.heads is None:
            return None, None
        t, current = network.sample_points(h)
        settings = self.settings
        if not self._is_physics_step:
            return network.heads(h, t, current), None
        if settings.backbone == "cnn":  # equation 7: the teachers replace the residuals
            states = network.heads(h, t, current)
            teachers = (teacher(prior, h.device) for prior in settings.priors)
            solutions = torch.stack([phi(t[k], current[k]) for k, phi in enumerate(teachers)])
            errors = (states - solutions).square().sum(dim=-1)
        else:
            is_fast = settings.kernels == "auto"
            differentiate = states_and_rates if is_fast else states_and_rates_reference
            states, rates = differentiate(network.heads, h, t, current)
            squared_residuals = residuals if is_fast else residuals_reference
            errors = squared_residuals(network.fields, states, rates, current)
        return states, self._lambda_tensor.to(h.dtype) @ errors
