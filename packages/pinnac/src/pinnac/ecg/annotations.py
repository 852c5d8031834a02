"""WFDB annotation files: beats with their symbols, rhythm marks and noise marks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Doubles


@dataclass(frozen=True, eq=False)
class Annotations:
    """Times are seconds from the recording's start, and spans (spans, 2) are in time order."""

    onsets: Doubles  # of the beats
    symbols: NDArray[np.str_]
    labels: NDArray[np.str_]  # each beat's class
    # Episode kind → spans, with "unusable" for noise. None if the file has no rhythm mark.
    episodes: Mapping[str, Doubles] | None = None
