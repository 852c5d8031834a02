"""The method's settings, and the encoder that they describe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import nn

from physioprior._utils.errors import InputError, check_choice, check_number
from physioprior.models.settings import TrainingSettings, has_settings
from pinnac.paper.backbones import convolutional_layers, dense_layers
from pinnac.paper.equations import FIELDS


@has_settings
class PaperSettings(TrainingSettings):
    backbone: str = "mlp"
    hidden: Sequence[int] = (256, 128)
    dropout: float = 0.1
    batch_norm: bool = False
    priors: Sequence[str] = ("fhn", "ap")
    lambda_fhn: float = 0.03
    lambda_ap: float = 0.03
    pretrain_epochs: int | None = None
    physics_every: int = 1  # τ
    confidence_floor: float = 0.1  # s_min
    reconstruction_weight: float = 0.0
    distillation_weight: float = 0.0
    epochs: int = 60
    batch_size: int = 256
    learning_rate: float = 0.002
    weight_decay: float = 1e-5
    schedule: str = "cosine"

    @property
    def _has_fused_loss(self) -> bool:
        """Whether a CPU runs the loss as one kernel, which knows only the paper's MLP."""
        has_extras = self.batch_norm or self.reconstruction_weight or self.distillation_weight
        is_plain_mlp = self.backbone == "mlp" and bool(self.priors) and not has_extras
        return is_plain_mlp and self.kernels == "auto"

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("backbone", self.backbone, ("mlp", "cnn"))
        hidden, priors = self.hidden, self.priors
        if not (isinstance(hidden, Sequence) and hidden):
            raise InputError(f"hidden is {hidden!r}. Give the layers' widths, such as (256, 128).")
        for width in hidden:
            check_number("A width in hidden", width, 1, whole=True)
        if not isinstance(priors, tuple | list) or len(set(priors)) < len(priors):
            raise InputError(
                f"priors is {priors!r}. Give ('fhn', 'ap'), one such as ('ap',), or ()."
            )
        for prior in priors:
            check_choice("prior", prior, FIELDS)
        for name in ("lambda_fhn", "lambda_ap", "reconstruction_weight", "distillation_weight"):
            check_number(name, getattr(self, name), 0)
        for name in ("dropout", "confidence_floor"):
            check_number(name, getattr(self, name), 0, 1)
        check_number("physics_every", self.physics_every, 1, whole=True)
        if self.pretrain_epochs is not None:
            check_number("pretrain_epochs", self.pretrain_epochs, 0, self.epochs - 1, whole=True)


def build_encoder(settings: PaperSettings, n_inputs: int) -> nn.Module:
    build = dense_layers if settings.backbone == "mlp" else convolutional_layers
    hidden = [int(width) for width in settings.hidden]
    return build(n_inputs, hidden, settings.dropout, settings.batch_norm, settings.kernels)


def check_teacher_logits(teacher_logits: Any, shape: tuple[int, int]) -> NDArray[np.float32]:
    """Convert a user's logits to float32, and require the ``shape`` (beats, classes)."""
    logits = np.asarray(teacher_logits, np.float32)
    if logits.shape != shape or not np.isfinite(logits).all():
        raise InputError(
            f"teacher_logits has shape {logits.shape}. Give finite numbers of shape {shape}, "
            "with the classes in sorted order."
        )
    return logits
