"""The beats that a classifier trains on, with all that its loss may need to know about them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.models.checks import encode_groups
from physioprior.signals.arrays import Float32Array, IndexArray
from physioprior.signals.beats import Beats
from physioprior.signals.processing.noise import Noise, simulated_noise
from pinnac.features.segments import RR_LIMITS


def as_beats(X: Any, sfreq: float | None, groups: Any = None) -> Beats:
    beats = X if isinstance(X, Beats) else Beats(X, sfreq)
    if None not in (sfreq, beats.sfreq) and beats.sfreq != sfreq:
        raise InputError(
            f"The beats are sampled at {beats.sfreq:g} Hz, but the model is for {sfreq:g} Hz. "
            "Resample the recording before cutting it."
        )
    subjects = beats.subjects if groups is None else encode_groups(groups, len(beats)).astype(str)
    return replace(beats, sfreq=beats.sfreq or sfreq, subjects=subjects)


def training_noise(noise: Noise | None, sfreq: float | None) -> Noise | None:
    """The noise at the beats' rate, or None for features."""
    if noise is None:
        return None if sfreq is None else simulated_noise(sfreq, seed=1)
    if not isinstance(noise, Noise):
        raise InputError(f"noise is a {type(noise).__name__}. Pass physioprior.load_noise().")
    if sfreq is None:
        raise InputError("Recorded noise needs waveforms and their rate. Set sfreq, or drop noise.")
    return noise.resample(sfreq)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    beats: Beats  # their labels are indices into the classes
    classes: NDArray[Any]
    noise: Noise | None
    teacher_logits: Float32Array | None = None  # (beats, classes)

    def __getitem__(self, rows: IndexArray) -> Self:
        logits = None if self.teacher_logits is None else self.teacher_logits[rows]
        return replace(self, beats=self.beats[rows], teacher_logits=logits)

    @property
    def targets(self) -> NDArray[np.int64]:
        assert self.beats.labels is not None
        return self.beats.labels

    @property
    def patients(self) -> NDArray[np.int64]:
        return encode_groups(self.beats.subjects, len(self.beats))

    def rr_targets(self) -> Float32Array | None:
        """The standardised log RR intervals (beats, 2) before and after each beat, if known."""
        if self.beats.intervals is None:
            return None
        log_intervals = np.log(self.beats.intervals.clip(*RR_LIMITS))
        centred = log_intervals - log_intervals.mean(axis=0)
        return (centred / (log_intervals.std(axis=0) + 1e-3)).astype(np.float32)
