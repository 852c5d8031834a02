"""Where a beat began, from the usual beat labels. Other labels match none of these tests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import BoolArray


def is_atrial(labels: NDArray[Any]) -> BoolArray:
    return np.isin(labels.astype(str), ("S", "SVEB", "A"))


def is_sinus(labels: NDArray[Any]) -> BoolArray:
    """Normal beats, with or without a bundle branch block. Beats in fibrillation count too."""
    return np.isin(labels.astype(str), ("N", "L", "R"))


def is_ventricular(labels: NDArray[Any]) -> BoolArray:
    return np.isin(labels.astype(str), ("V", "VEB"))
