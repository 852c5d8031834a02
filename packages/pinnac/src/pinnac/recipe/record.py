"""A training recording, and what is known about it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.lead import SFREQ
from pinnac.ecg.networks.constants import RHYTHM_CLASSES, STEP_SECONDS

OCCURS_IN_SPAN = 2  # a target: the rhythm occurs in this span, but it is not known when


def _no_times() -> Float64Array:
    return np.zeros(0)


def _no_spans() -> Float64Array:
    return np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Record:
    """Times are in seconds. Spans are arrays (spans, 2) of starts and ends."""

    name: str
    leads: Float32Array  # (leads, samples): filtered, in mV at SFREQ
    onsets: Float64Array = field(default_factory=_no_times)  # of the beats
    labels: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, str))
    artefact_times: Float64Array = field(default_factory=_no_times)  # and changes of quality
    vf_spans: Float64Array = field(default_factory=_no_spans)  # ventricular flutter or fibrillation
    uncertain_spans: Float64Array = field(default_factory=_no_spans)  # without detector targets
    strip_class: str = ""  # one of STRIP_CLASSES
    # Targets (RHYTHM_CLASSES, steps): 0, 1, OCCURS_IN_SPAN, or NaN if unknown
    rhythms: Float32Array = field(init=False)

    def __post_init__(self) -> None:
        shape = len(RHYTHM_CLASSES), int(self.seconds / STEP_SECONDS) + 1
        object.__setattr__(self, "rhythms", np.full(shape, np.nan, np.float32))

    @property
    def seconds(self) -> float:
        return float(self.leads.shape[1] / SFREQ)

    def rhythm_at(self, name: str, times: Float64Array) -> Float32Array:
        """The targets of one rhythm class at those times."""
        steps = (times / STEP_SECONDS).astype(int)
        return self.rhythms[RHYTHM_CLASSES.index(name)].take(steps, mode="clip")

    def label(self, start: float, end: float, present: str = "", unknown: str = "") -> None:
        """Set all targets in a span: NaN for the classes ``unknown``, 1 for ``present``, else 0.

        Both are class names, separated by spaces.
        """
        for name in RHYTHM_CLASSES:
            target = np.nan if name in unknown.split() else name in present.split()
            self.set_target(name, start, end, target)

    def set_target(self, name: str, start: float, end: float, target: float) -> None:
        steps = slice(max(round(start / STEP_SECONDS), 0), max(round(end / STEP_SECONDS), 0))
        self.rhythms[RHYTHM_CLASSES.index(name), steps] = target
