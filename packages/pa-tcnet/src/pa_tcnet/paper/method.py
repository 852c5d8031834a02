"""The method's settings for XW-Stroke, and the preprocessing and network that they describe."""

import numpy as np

from pa_tcnet.paper.network import PATCNet
from physioprior._utils.errors import InputError, check_choice, check_number
from physioprior.models.settings import TrainingSettings, has_settings, pick_settings
from physioprior.signals.processing.filters import Preprocessing


@has_settings
class PaperSettings(TrainingSettings):
    band: tuple[float, float] | None = (8.0, 30.0)
    resample: float = 250.0
    average_reference: bool = True
    width: int = 30
    depth: int = 2
    rhythmic_context: bool = True
    epochs: int = 200
    batch_size: int = 64
    weight_decay: float = 0.001
    warmup_epochs: int = 25
    source_weight: float = 0.98  # α
    confidence: float = 0.6  # τ
    roi_floor: float = 0.5
    roi_gate: bool | str = True
    pseudo_labels: str = "paper"
    random_state: int | None = 2

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.band is not None and np.shape(self.band) != (2,):
            raise InputError(f"band is {self.band!r}. Give (low, high) in Hz, or None.")
        check_number("resample", self.resample, 64)
        for name, minimum in (("width", 1), ("depth", 0), ("warmup_epochs", 0)):
            check_number(name, getattr(self, name), minimum, whole=True)
        for name, minimum in (("source_weight", 0), ("confidence", 0), ("roi_floor", -1)):
            check_number(name, getattr(self, name), minimum, 1)
        check_choice("pseudo_labels", self.pseudo_labels, ("paper", "code", "once"))
        if isinstance(self.roi_gate, str):
            check_choice("roi_gate", self.roi_gate, ("auto",))


def preprocessing(settings: PaperSettings) -> Preprocessing:
    return Preprocessing(settings.band, settings.resample, settings.average_reference)


def network(settings: PaperSettings, n_chans: int, n_times: int, n_outputs: int) -> PATCNet:
    shared = pick_settings(settings, "width", "depth", "rhythmic_context", "kernels")
    return PATCNet(n_chans, n_times, n_outputs, **shared)
