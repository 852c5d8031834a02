"""Our settings, their best values, and the scaling of single beats."""

import numpy as np

from physioprior._utils.errors import InputError, check_number
from physioprior.models.settings import has_settings
from physioprior.signals.arrays import Float32Array
from pinnac.paper import method
from pinnac.paper.scaling import Scaling, mean_and_gain

TUNED_SETTINGS = {
    "hidden": (384, 256, 128),
    "dropout": 0.0,
    "batch_norm": True,
    "epochs": 80,
    "batch_size": 2048,
    "learning_rate": 0.004,
    "augment": 0.8,
    "whiten": True,
    "muon": True,
    "rhythm_weight": 2.0,
    "calibrate": True,
}
CONTEXT_SETTINGS = {
    "hidden": (64, 32),
    "dropout": 0.3,
    "epochs": 40,
    "batch_size": 512,
    "learning_rate": 0.004,
    "weight_decay": 1e-4,
    "augment": 0.5,
    "calibrate": True,
}

SEQUENCE_SETTINGS = {
    "context": True,
    "hidden": (64, 64),
    "dropout": 0.15,
    "epochs": 40,
    "batch_size": 1536,
    "learning_rate": 0.002,
    "weight_decay": 0.0,
    "physics_every": 4,
    "augment": 0.5,
    "muon": True,
}

_SINGLE_BEAT_SETTINGS = (
    "reconstruction_weight",
    "distillation_weight",
    "rhythm_weight",
    "calibrate",
)
_INCOMPATIBLE_WITH_REPAIRED = (
    "context",
    "reconstruction_weight",
    "distillation_weight",
    "rhythm_weight",
)
_MAX_COMPONENTS = 64  # principal components that whitening keeps
# 0 does not whiten, and 1 does so fully: components of pure noise would weigh as much as the QRS.
_WHITENING_STRENGTH = 0.6


@has_settings
class TunedSettings(method.PaperSettings):
    augment: float = 0.0
    whiten: bool = False
    muon: bool = False
    rhythm_weight: float = 0.0
    calibrate: bool = False
    context: bool = False
    sequence: bool = False
    repaired: bool = False

    @property
    def _has_fused_loss(self) -> bool:
        return super()._has_fused_loss and not (self.context or self.repaired or self.rhythm_weight)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("augment", self.augment, 0, 1)
        check_number("rhythm_weight", self.rhythm_weight, 0)
        if self.whiten and (self.context or self.backbone == "cnn"):
            raise InputError(
                "Whitening destroys the order that convolutions read. Set whiten=False."
            )
        if self.sequence and not self.context:
            raise InputError("A sequence is a kind of context. Set context=True too.")
        for name in _INCOMPATIBLE_WITH_REPAIRED if self.repaired else ():
            if getattr(self, name):
                raise InputError(f"{name} does not go with repaired. Leave one of them out.")
        if self.repaired and not self.priors:
            raise InputError("repaired needs a prior to explain the beats. Give ('fhn', 'ap').")
        for name in _SINGLE_BEAT_SETTINGS if self.sequence else ():
            if getattr(self, name):
                raise InputError(
                    f"{name} is for single beats. Leave it out, or set sequence=False."
                )


def fit_scaling(rows: Float32Array, waveforms: bool, whiten: bool) -> Scaling:
    """Standardise the rows, and with ``whiten`` partly whiten their main components."""
    mean, gain = mean_and_gain(rows, waveforms)
    if whiten and gain.any():
        scaled = (rows - mean) * gain
        variances, components = np.linalg.eigh(scaled.T @ scaled / len(rows))
        variances = variances[::-1][:_MAX_COMPONENTS]
        components = components[:, ::-1][:, :_MAX_COMPONENTS]
        variances = np.maximum(variances, 1e-8 * variances[0])
        component_gains = variances ** (-_WHITENING_STRENGTH / 2)
        output_rms = np.sqrt(np.mean(variances * component_gains**2))
        gain = gain[:, None] * components * component_gains / output_rms
    return Scaling(mean.astype(np.float32), gain.astype(np.float32))
