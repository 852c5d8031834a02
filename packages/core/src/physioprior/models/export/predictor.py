"""All of an EEG model's ``predict_proba``, as one torch module."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor, nn

from physioprior._utils.errors import InputError, format_list
from physioprior.models.calibration import POWER_FLOOR, Calibration
from physioprior.models.export.filters import Preprocessor
from physioprior.models.export.linear import Readout
from physioprior.models.export.matrices import diagonals, identity_like
from physioprior.models.export.spectra import WhitenedCovariances
from physioprior.models.front_end import FrontEnd
from physioprior.signals.arrays import Float64Array


@dataclass(frozen=True)
class ExportModules:
    """A paper's own steps of prediction. Each module computes what the estimator does."""

    logits: nn.Module  # from preprocessed signals to logits
    cleaning: nn.Module = field(default_factory=nn.Identity)  # preprocessing after the front end
    rhythms: nn.Module = field(default_factory=nn.Identity)  # the signals that a calibration reads
    eog: dict[str, Any] = field(default_factory=dict)  # EOG name → its weights in the EEG channels
    output: nn.Module | None = None  # from the calibrated logits and the signals to the classes'
    temperature: float = 1.0  # divides ``logits``
    is_spiking: bool = False  # whether a rounding error can add or remove a spike


class Predictor(nn.Module):
    """Maps float32 (trials, channels, samples) in µV to probabilities (trials, classes).

    Attributes
    ----------
    classes : list
        The class of each output column.
    ch_names : list of str or None
        The input channels, in order, if they have names.
    sfreq : float
        The input's sampling rate, in Hz.
    samples : int
        The length of an input trial.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        parts: ExportModules,
        calibration: Calibration | None,
        classes: Sequence[Any],
        ch_names: Sequence[str] | None,
        samples: int,
    ) -> None:
        super().__init__()
        front_end.check_length(samples, front_end.sfreq)  # raises if the length does not fit
        self.classes, self.sfreq, self.samples = list(classes), front_end.sfreq, samples
        self.ch_names = list(dict.fromkeys([*ch_names, *parts.eog])) if ch_names else None
        self.eog_names, self.is_spiking = list(parts.eog), parts.is_spiking
        mixing = _mixing(front_end, self.ch_names, parts.eog)
        self.n_chans = mixing.shape[1]
        preprocessing, n_times = front_end.preprocessing, front_end.n_times
        preprocessor = Preprocessor(preprocessing, mixing, self.sfreq, samples, n_times)
        self.signals = nn.Sequential(preprocessor, parts.cleaning)
        self.logits, self.temperature, self.output = parts.logits, parts.temperature, parts.output
        self.centring = calibration and Readout(calibration.mixing.T, calibration.bias)
        self.personal = None
        if calibration and calibration.weights is not None:
            fitted = calibration.windows, calibration.bands, calibration.whiteners
            self.personal = nn.Sequential(
                parts.rhythms,
                WhitenedCovariances(n_times, preprocessing.sfreq, *fitted),
                _PowersAndCorrelations(),
                Readout(calibration.weights, np.zeros_like(calibration.bias)),
            )
        self.eval().requires_grad_(False)

    def forward(self, eeg: Tensor) -> Tensor:
        if eeg.ndim != 3 or eeg.shape[1:] != (self.n_chans, self.samples):
            raise InputError(
                f"The trials have the shape {tuple(eeg.shape)}, and the module takes (trials, "
                f"{self.n_chans}, {self.samples}). Give it its ch_names at {self.sfreq:g} Hz, or "
                "make it with to_module(samples=…)."
            )
        signals = self.signals(eeg.float())
        logits = self.logits(signals) / self.temperature
        if self.centring:
            logits = self.centring(logits)
        if self.personal:
            logits = logits + self.personal(signals)
        if self.output:
            logits = self.output(logits, signals)
        return logits.float().softmax(dim=1)


def _mixing(front_end: FrontEnd, names: list[str] | None, eog: dict[str, Any]) -> Float64Array:
    """The matrix (model channels, input channels) that selects channels and subtracts the EOG."""
    if not (names and front_end.ch_names):
        return np.eye(front_end.n_chans)
    if missing := [name for name in front_end.ch_names if name not in names]:
        raise InputError(f"ch_names lacks the model's channels {format_list(missing)}. Add them.")
    mixing = np.eye(len(names))[[names.index(name) for name in front_end.ch_names]]
    for name, weights in eog.items():
        mixing[:, names.index(name)] -= weights
    return mixing


class _PowersAndCorrelations(nn.Module):
    """The features of a calibration: log powers on the diagonal, and correlations off it."""

    def forward(self, whitened: Tensor) -> Tensor:
        powers, identity = diagonals(whitened)[..., None] + POWER_FLOOR, identity_like(whitened)
        return whitened / (powers * powers.mT).sqrt() * (1 - identity) + powers.log() * identity
