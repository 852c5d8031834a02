"""One XW-Stroke patient's file, MAT or EDF: 40 epochs of 8 s that do not join up."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.ndimage import maximum_filter1d

from physioprior._utils.errors import InputError, error_context, format_count, reraise_as
from physioprior.datasets.xw_stroke.tables import AGAIN, BREAK, IMAGERY, TRIALS
from physioprior.io.opening import open_recording
from physioprior.io.recording import volts_per
from physioprior.signals.processing.filters import resample
from physioprior.signals.trials import Trials

# By row. The side files omit CPz, the flat reference, which the paper's middle region needs.
_ORDER = (
    "FP1 FP2 Fz F3 F4 F7 F8 FCz FC3 FC4 FT7 FT8 Cz C3 C4 "
    "T3 T4 CPz CP3 CP4 TP7 TP8 Pz P3 P4 T5 T6 Oz O1 O2"
)
CHANNELS, _EYES = tuple(_ORDER.split()), ("HEOL", "HEOR")
_SHAPE = (TRIALS, 33, 4000)  # the last row holds the markers
_SFREQ, _NEW_SFREQ = 500.0, 250.0
_USUAL_ONSET, _LENGTH = 1000, 2000  # of the imagery, in samples
_JITTER = 50  # samples by which a break marker may be early or late


def read_patient(path: Path, patient: str, edf_labels: NDArray[Any] | None) -> Trials:
    """The 4 s of imagery, in µV at 250 Hz."""
    epochs, labels = _from_mat(path) if path.suffix == ".mat" else (_from_edf(path), edf_labels)
    assert labels is not None
    if epochs.shape != _SHAPE or not np.isfinite(epochs).all():
        raise InputError(
            f"{path} should hold {_SHAPE} finite values, and has {np.isfinite(epochs).sum()} in "
            f"the shape {epochs.shape}. {AGAIN}"
        )
    if len(labels) != TRIALS or not np.isin(labels, (1, 2)).all():
        raise InputError(f"{path} does not label {TRIALS} trials with 1 or 2. {AGAIN}")
    onsets = _onsets(epochs[:, -1], path)
    imagery = np.stack([e[:-1, at : at + _LENGTH] for e, at in zip(epochs, onsets, strict=True)])
    signals = resample(imagery, _SFREQ, _NEW_SFREQ)
    return Trials(
        signals[:, : len(CHANNELS)],
        _NEW_SFREQ,
        CHANNELS,
        labels=np.where(labels == 1, "left_hand", "right_hand"),
        subjects=np.full(TRIALS, patient),
        sessions=np.full(TRIALS, "1"),
        eog=Trials(signals[:, len(CHANNELS) :], _NEW_SFREQ, _EYES),
        reference="CPz",
    )


def _onsets(markers: NDArray[Any], path: Path) -> NDArray[np.intp]:
    """Each epoch's imagery marker. Some come late, and stray ones come before or after.

    The true one is followed by a break marker 4 s later. Failing that, the first is taken.
    """
    cues = np.rint(markers[:, : _SHAPE[2] - _LENGTH + 1]) == IMAGERY
    is_break = np.pad(np.rint(markers) == BREAK, [(0, 0), (0, 1)])
    has_break = maximum_filter1d(is_break, 2 * _JITTER + 1)[:, _LENGTH:]
    rank = cues * (1 + has_break)
    if unmarked := int((~cues.any(axis=1)).sum()):
        warnings.warn(
            f"{path.name}: imagery is taken to start at 2 s in {format_count(unmarked, 'trial')} "
            "without a marker in time.",
            stacklevel=2,
        )
    return np.where(cues.any(axis=1), rank.argmax(axis=1), _USUAL_ONSET)


def _from_mat(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    with reraise_as(f"{path} is damaged, or holds no eeg.rawdata. {AGAIN}"):
        record = loadmat(path)["eeg"][0, 0]
        return np.asarray(record["rawdata"], float), np.ravel(record["label"]).astype(float)


def _from_edf(path: Path) -> NDArray[Any]:
    with error_context(path):
        recording = open_recording(path, whole=True)
        traces = [recording.trace(name) for name in recording.rows]
    rows = np.array([trace.values[:] * np.float64(volts_per(trace.unit)) for trace in traces])
    rows[:-1] *= 1e6
    rows[-1] *= 1e6 if np.abs(rows[-1]).max() < 0.01 else 1  # the markers may be in "µV" too
    if rows.shape[1] % TRIALS:
        return rows
    return rows.reshape(len(rows), TRIALS, -1).swapaxes(0, 1)
