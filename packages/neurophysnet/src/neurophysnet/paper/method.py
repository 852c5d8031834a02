"""The method's settings, and the filter bank and gains that follow from them."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from neurophysnet.paper.filter_bank import BANDS, FilterBank
from physioprior._utils.errors import InputError, check_number
from physioprior.models.checks import check_band_list
from physioprior.models.settings import TrainingSettings, has_settings, pick_settings
from physioprior.signals.processing.filters import Bands

MIN_SAMPLES = 125  # samples at 250 Hz
_MIN_RELATIVE_RMS = 0.05  # of the strongest band's; it limits the gain of a weak band


@has_settings
class PaperSettings(TrainingSettings):
    eog_regression: bool = True
    bands: Bands = BANDS
    n_windows: int = 2
    window_share: float = 0.625
    shrinkage: float = 0.01
    physics: bool = True
    physics_weight: float = 0.1  # λ
    coupling: float = 0.1
    points: int = 64
    dt: float = 0.64
    taps: int = 1
    hidden: int = 32
    dropout: float = 0.5
    batch_size: int = 64

    def _check_settings(self) -> None:
        super()._check_settings()
        check_band_list("bands", self.bands)
        for name, minimum in (("n_windows", 1), ("points", 2), ("hidden", 0), ("taps", 1)):
            check_number(name, getattr(self, name), minimum, whole=True)
        if not self.taps % 2:
            raise InputError(f"taps is {self.taps}. Give an odd number, which has a middle.")
        for name, low in (("physics_weight", 0), ("coupling", 0), ("dt", 1e-3)):
            check_number(name, getattr(self, name), low)
        for name, low in (("window_share", 0.01), ("shrinkage", 0), ("dropout", 0)):
            check_number(name, getattr(self, name), low, 1)


def filter_bank(settings: PaperSettings) -> FilterBank:
    names = "bands", "n_windows", "window_share", "shrinkage", "kernels"
    return FilterBank(**pick_settings(settings, *names))


def band_gains(covariances: Tensor) -> NDArray[np.float32]:
    """(bands · channels,): gains that scale the training trials' band signals to about unit RMS."""
    rms = covariances.diagonal(dim1=3, dim2=4).mean(dim=(0, 1, 3)).sqrt()  # of each band
    rms = rms.clamp(min=_MIN_RELATIVE_RMS * rms.max())
    return (1 / rms).repeat_interleave(covariances.shape[-1]).numpy()
