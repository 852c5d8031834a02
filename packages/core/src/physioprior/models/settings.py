"""An estimator's settings, each declared once: as a class attribute with its default."""

from typing import Any, TypeVar, dataclass_transform

import attrs
import torch

from physioprior._utils.errors import check_choice, check_number
from physioprior.kernels import KERNELS
from physioprior.models.devices import resolve_device

Settings = TypeVar("Settings")


@dataclass_transform(kw_only_default=True, eq_default=False)
def has_settings(cls: type[Settings]) -> type[Settings]:
    """Give ``cls`` a scikit-learn ``__init__``, from its annotated attributes and its bases'.

    This uses attrs, since Dask would treat two dataclasses with equal settings as one fitted model.
    """
    return attrs.define(cls, kw_only=True, slots=False, eq=False, repr=False)


@has_settings
class TrainingSettings:
    """The settings of every network. A subclass adds settings and changes defaults."""

    epochs: int = 100
    batch_size: int = 32
    learning_rate: float = 0.001
    weight_decay: float = 0.0
    schedule: str = "constant"  # of the learning rate; or "cosine"
    random_state: int | None = 0
    device: str = "auto"
    kernels: str = "auto"  # or "reference", for plain PyTorch
    verbose: bool = False

    def _check_settings(self) -> None:
        check_number("epochs", self.epochs, 1, whole=True)
        check_number("batch_size", self.batch_size, 2, whole=True)
        check_number("learning_rate", self.learning_rate, 0)
        check_number("weight_decay", self.weight_decay, 0)
        check_choice("schedule", self.schedule, ("constant", "cosine"))
        check_choice("kernels", self.kernels, KERNELS)
        resolve_device(self.device)

    def _uses_fused_kernels(self, device: torch.device) -> bool:
        """Whether the fused CPU kernels are used on ``device``."""
        return (self.kernels, device.type) == ("auto", "cpu")


def pick_settings(settings: TrainingSettings, *names: str) -> dict[str, Any]:
    """The named settings, to pass on to a network."""
    return {name: getattr(settings, name) for name in names}
