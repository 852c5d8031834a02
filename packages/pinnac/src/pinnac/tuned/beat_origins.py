"""What the usual labels say about where a beat began. Other labels are of neither kind."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray


def is_atrial(labels: NDArray[Any]) -> BoolArray:
    return np.isin(labels.astype(str), ("S", "SVEB", "A"))


def is_sinus(labels: NDArray[Any]) -> BoolArray:
    """Normal beats, with or without a bundle branch block. Fibrillation's are labelled so too."""
    return np.isin(labels.astype(str), ("N", "L", "R"))


def is_ventricular(labels: NDArray[Any]) -> BoolArray:
    return np.isin(labels.astype(str), ("V", "VEB"))
