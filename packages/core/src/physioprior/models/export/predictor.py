"""All of an EEG model's ``predict_proba``, as one torch module."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor, nn

from physioprior._utils.errors import InputError, format_list
from physioprior.models.calibration import FLOOR, Calibration
from physioprior.models.export.filters import Preprocessor
from physioprior.models.export.linear import Readout
from physioprior.models.export.matrices import diagonals, identity_like
from physioprior.models.export.spectra import WhitenedCovariances
from physioprior.models.front_end import FrontEnd
from physioprior.signals.arrays import Float64Array


@dataclass(frozen=True)
class ExportModules:
    """What a paper adds to its front end. Each module is the twin of the estimator's method."""

    logits: nn.Module  # ``_logits_for``
    cleaning: nn.Module = field(default_factory=nn.Identity)  # the rest of ``_signals``
    rhythms: nn.Module = field(default_factory=nn.Identity)  # ``_rhythms``
    eog: dict[str, Any] = field(default_factory=dict)  # each one's share (channels,) in the EEG
    can_flip: bool = False  # whether rounding can decide a spike


class Predictor(nn.Module):
    """Float32 (trials, channels, samples) in µV → probabilities (trials, classes).

    ``ch_names``, ``sfreq`` and ``samples`` describe the input, and ``classes`` the output.
    """

    def __init__(
        self,
        front: FrontEnd,
        parts: ExportModules,
        calibration: Calibration | None,
        classes: Sequence[Any],
        ch_names: Sequence[str] | None,
        samples: int,
    ) -> None:
        super().__init__()
        front.surplus(samples, front.sfreq)
        self.classes, self.sfreq, self.samples = list(classes), front.sfreq, samples
        self.ch_names = list(dict.fromkeys([*ch_names, *parts.eog])) if ch_names else None
        self.eog_names, self.can_flip = list(parts.eog), parts.can_flip
        mixing = _mixing(front, self.ch_names, parts.eog)
        self.n_chans, steps = mixing.shape[1], front.preprocessing
        self.signals = nn.Sequential(
            Preprocessor(steps, mixing, front.sfreq, samples, front.n_times), parts.cleaning
        )
        self.logits = parts.logits
        self.centring = calibration and Readout(calibration.mixing.T, calibration.bias)
        self.personal = None
        if (fitted := calibration) and fitted.weights is not None:
            self.personal = nn.Sequential(
                parts.rhythms,
                WhitenedCovariances(
                    front.n_times, steps.sfreq, fitted.windows, fitted.bands, fitted.whiteners
                ),
                _PowersAndCorrelations(),
                Readout(fitted.weights, np.zeros(len(classes))),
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
        logits = self.logits(signals)
        if self.centring:
            logits = self.centring(logits)
        if self.personal:
            logits = logits + self.personal(signals)
        return logits.float().softmax(dim=1)


def _mixing(front: FrontEnd, names: list[str] | None, eog: dict[str, Any]) -> Float64Array:
    """(the model's channels, the input's)."""
    if not (names and front.ch_names):
        return np.eye(front.n_chans)
    if missing := [name for name in front.ch_names if name not in names]:
        raise InputError(f"ch_names lacks the model's channels {format_list(missing)}. Add them.")
    mixing = np.eye(len(names))[[names.index(name) for name in front.ch_names]]
    for name, shares in eog.items():
        mixing[:, names.index(name)] -= shares
    return mixing


class _PowersAndCorrelations(nn.Module):
    def forward(self, whitened: Tensor) -> Tensor:
        powers, identity = diagonals(whitened)[..., None] + FLOOR, identity_like(whitened)
        return whitened / (powers * powers.mT).sqrt() * (1 - identity) + powers.log() * identity
