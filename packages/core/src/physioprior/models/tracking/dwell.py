"""The threshold and the dwell time that a decision must pass before it may drive a device."""

import math

import numpy as np

from physioprior._utils.errors import InputError, check_number
from physioprior.signals.arrays import Float64Array


class DwellGate:
    """``step`` is the time between two windows in seconds, or None for separate trials."""

    def __init__(self, threshold: float, dwell: float, step: float | None) -> None:
        check_number("threshold", threshold, 0, 1)
        check_number("dwell", dwell, 0, 3600)
        if dwell and step is None:
            raise InputError("A dwell time needs sliding windows. Give their step too.")
        self.threshold = threshold
        self._n_needed = 1 + (math.floor(dwell / step + 1e-9) if step else 0)
        self._held_class = self._n_held = 0

    def passes(self, probabilities: Float64Array) -> bool:
        """Whether the next window completes the dwell time. It has NaN if it was not classified."""
        best = int(np.argmax(probabilities))
        if best != self._held_class:
            self._held_class, self._n_held = best, 0
        self._n_held = self._n_held + 1 if probabilities[best] >= self.threshold else 0
        return self._n_held >= self._n_needed

    def restart(self) -> None:
        self._n_held = 0
