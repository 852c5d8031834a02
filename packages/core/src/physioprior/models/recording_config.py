"""How a command read its training files, so that ``predict`` can read files the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True)
class RecordingConfig:
    """The field names are keys in model files. A fit in Python leaves all fields None."""

    # EEG
    events: Mapping[str, str] | None = None  # cue → class; None where each file is one class
    tmin: float | None = None  # the trials' window, in seconds from the cue
    tmax: float | None = None
    markers: str | None = None  # as --markers gave it
    montage: Sequence[str] | None = None  # as --montage gave it
    is_ecg: Sequence[bool] | None = None  # which unnamed channels had the waveform of an ECG
    folder: Sequence[str] | None = None  # digests of the subject's folder's parent, and of its name
    learned_from: Sequence[str] | None = None  # a digest of each training trial
    trained_on: Sequence[str] | None = None  # the public subjects that trained a shipped model
    # ECG
    band: Sequence[float] | None = None  # of the filter, in Hz
    without: int | None = None  # the third of the patients that the recipe left out
    # Both
    budget: str | None = None

    def to_metadata(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        return cls(**{field.name: metadata.get(field.name) for field in fields(cls)})
