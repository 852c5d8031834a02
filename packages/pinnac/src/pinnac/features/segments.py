"""The parts of a recording within which beats are compared with each other."""

from collections.abc import Iterator

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float64Array, IndexArray
from physioprior.signals.beats import Beats

FEWEST_SAMPLES = 50  # of a beat's window
INTERVALS = (0.2, 3.0)  # seconds; beyond these lie detection errors and gaps

_LONGEST = 2400.0  # seconds in one stretch: over a day, rate and shape drift


def split_segments(onsets: Float64Array) -> list[IndexArray]:
    """One patient's beats in time order, in equal stretches of at most 40 minutes."""
    count = int(np.ptp(onsets) // _LONGEST) + 1
    return np.array_split(np.argsort(onsets, kind="stable"), min(count, len(onsets)))


def patient_segments(beats: Beats) -> Iterator[IndexArray]:
    """The rows of each stretch of each patient."""
    if beats.sfreq is None or beats.onsets is None or beats.intervals is None:
        raise InputError(
            "context=True needs the rhythm: pass Beats with sfreq, onsets and intervals, and with "
            "subjects if there are several. For a plain array, use context=False."
        )
    if beats.shape[1] < FEWEST_SAMPLES:
        raise InputError(
            f"context=True needs at least {FEWEST_SAMPLES} samples per beat. Resample them."
        )
    patients = np.zeros(len(beats)) if beats.subjects is None else beats.subjects
    for patient in np.unique(patients):
        patient_rows = np.flatnonzero(patients == patient)
        yield from (patient_rows[part] for part in split_segments(beats.onsets[patient_rows]))
