"""`UserModel`: a user's model, with the settings of what a study does around it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class UserModel:
    """Your model for `bench` or `reproduce`, with its preprocessing and training settings.

    A model without this wrapper gets the defaults.

    Parameters
    ----------
    model : estimator, torch.nn.Module, or a function or class that returns one
        The model, not yet fitted.
    band : tuple of float, optional
        Band-pass each EEG trial, in Hz, with the zero-phase filter that the baselines use. By
        default, the trials are not filtered.
    sfreq : float, optional
        Resample the trials to this rate in Hz. By default, they keep theirs.
    epochs : int, optional
        Only for a torch module. By default 30, or 200 at the `paper` budget. `smoke` runs one.
    batch_size : int, default=32
        Only for a torch module.
    learning_rate : float, default=0.003
        Only for a torch module: Adam's first learning rate, which falls to 0 along a cosine.
    weight_decay : float, default=0.001
        Only for a torch module: Adam's weight decay.
    """

    model: Any
    _: KW_ONLY
    band: tuple[float, float] | None = None
    sfreq: float | None = None
    epochs: int | None = None
    batch_size: int = 32
    learning_rate: float = 0.003
    weight_decay: float = 0.001
