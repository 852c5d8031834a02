"""What the usual labels say about where a beat began. Other labels are of neither kind."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Marks


def is_atrial(labels: NDArray[Any]) -> Marks:
    return np.isin(labels.astype(str), ("S", "SVEB", "A"))


def is_sinus(labels: NDArray[Any]) -> Marks:
    """Normal beats, with or without a bundle branch block. Fibrillation's are labelled so too."""
    return np.isin(labels.astype(str), ("N", "L", "R"))


def is_ventricular(labels: NDArray[Any]) -> Marks:
    return np.isin(labels.astype(str), ("V", "VEB"))
