"""A training recording, and what is known about it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.lead import SFREQ
from pinnac.ecg.networks.constants import RHYTHM_CLASSES, STEP

SOMEWHERE = 2  # a target: the rhythm occurs in this span, but it is not known when


def _no_spans() -> Float64Array:
    return np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Record:
    """Times are in seconds, and spans (spans, 2) their starts and ends."""

    name: str
    leads: Float32Array  # (leads, samples): filtered, in mV at SFREQ
    onsets: Float64Array = field(default_factory=lambda: np.zeros(0))
    labels: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, str))
    artefacts: Float64Array = field(default_factory=lambda: np.zeros(0))  # and changes of quality
    fast: Float64Array = field(default_factory=_no_spans)  # ventricular flutter or fibrillation
    doubtful: Float64Array = field(default_factory=_no_spans)  # the detector learns nothing there
    strip_class: str = ""  # one of STRIP_CLASSES
    rhythms: Float32Array = field(
        init=False
    )  # (RHYTHM_CLASSES, steps): 0, 1, SOMEWHERE, NaN if unknown

    def __post_init__(self) -> None:
        shape = len(RHYTHM_CLASSES), int(self.seconds / STEP) + 1
        object.__setattr__(self, "rhythms", np.full(shape, np.nan, np.float32))

    @property
    def seconds(self) -> float:
        return float(self.leads.shape[1] / SFREQ)

    def rhythm_at(self, name: str, times: Float64Array) -> Float32Array:
        return self.rhythms[RHYTHM_CLASSES.index(name)].take(
            (times / STEP).astype(int), mode="clip"
        )

    def label(self, start: float, end: float, present: str = "", unknown: str = "") -> None:
        """The classes ``present`` hold in that time, and no other does unless it is ``unknown``."""
        for name in RHYTHM_CLASSES:
            self.set(
                name, start, end, np.nan if name in unknown.split() else name in present.split()
            )

    def set(self, name: str, start: float, end: float, target: float) -> None:
        steps = slice(max(round(start / STEP), 0), max(round(end / STEP), 0))
        self.rhythms[RHYTHM_CLASSES.index(name), steps] = target
