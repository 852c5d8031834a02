"""Segments: the parts of a recording within which beats are compared with each other."""

from collections.abc import Iterator

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float64Array, IndexArray
from physioprior.signals.beats import Beats

MIN_SAMPLES = 50  # of a beat's window
RR_LIMITS = (0.2, 3.0)  # seconds; beyond these lie detection errors and gaps

_MAX_SEGMENT_SECONDS = 2400.0  # seconds in one segment; over a day, rate and shape drift


def split_segments(onsets: Float64Array) -> list[IndexArray]:
    """The indices of one patient's beats in time order, in equal segments of up to 40 minutes."""
    n_segments = int(np.ptp(onsets) // _MAX_SEGMENT_SECONDS) + 1
    return np.array_split(np.argsort(onsets, kind="stable"), min(n_segments, len(onsets)))


def patient_segments(beats: Beats) -> Iterator[IndexArray]:
    """The indices of the beats in each segment of each patient."""
    if beats.sfreq is None or beats.onsets is None or beats.intervals is None:
        raise InputError(
            "context=True needs the rhythm: pass Beats with sfreq, onsets and intervals, and with "
            "subjects if there are several. For a plain array, use context=False."
        )
    if beats.shape[1] < MIN_SAMPLES:
        raise InputError(
            f"context=True needs at least {MIN_SAMPLES} samples per beat. Resample them."
        )
    patients = np.zeros(len(beats)) if beats.subjects is None else beats.subjects
    for patient in np.unique(patients):
        indices = np.flatnonzero(patients == patient)
        yield from (indices[part] for part in split_segments(beats.onsets[indices]))
