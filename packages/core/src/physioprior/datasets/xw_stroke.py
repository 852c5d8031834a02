"""XW-Stroke (Liu et al. 2024): 50 acute stroke patients imagining the left or the right hand.

A patient's file, MAT or EDF, holds 40 separate epochs of 8 s.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import maximum_filter1d

from physioprior._utils.errors import (
    InputError,
    error_context,
    format_count,
    format_list,
    reraise_as,
)
from physioprior.datasets.downloads import download_figshare
from physioprior.datasets.folders import find_or_download
from physioprior.datasets.request import Request
from physioprior.io.opening import open_recording
from physioprior.io.recording import volts_per
from physioprior.io.text.small_table import TextTable
from physioprior.signals.arrays import Float64Array, IndexArray
from physioprior.signals.identifiers import natural_sort, normalise_id, select_ids
from physioprior.signals.processing.filters import resample
from physioprior.signals.trials import Trials, concatenate_trials

Clinical = Mapping[str, Mapping[str, str | float]]  # by patient and column

_NAME, _ARTICLE = "xw-stroke", "21679035"
_REMEDY = f"Extract it again from the archive, figshare article {_ARTICLE}."
_SUBFOLDERS = (".", _NAME, "liu2024", _ARTICLE, "files", "MNE-liu2024-data/files")
# The raw files are preferred. Unzipping can put a folder inside another of the same name.
_SIGNAL_FOLDERS = ("sourcedata", "sourcedata/sourcedata", "edffile", "edffile/edffile", ".")
_EVENT_TABLES = ("task-motor-imagery_events.tsv", "38516084", "38516084.tsv")  # then MOABB's names

# The rows of a file are these channels, two EOG channels and the markers. The published side files
# omit CPz, the flat reference, but PA-TCNet's middle region needs it.
_CHANNELS = (
    "FP1 FP2 Fz F3 F4 F7 F8 FCz FC3 FC4 FT7 FT8 Cz C3 C4 "
    "T3 T4 CPz CP3 CP4 TP7 TP8 Pz P3 P4 T5 T6 Oz O1 O2"
)
_N_TRIALS = 40
_SHAPE = (_N_TRIALS, 33, 4000)
_FILE_SFREQ, _SFREQ = 500.0, 250.0
_IMAGERY, _BREAK = 2, 3  # the markers at the start and the end of the imagery
_USUAL_ONSET, _IMAGERY_SAMPLES = 1000, 2000  # at the file's rate
_JITTER = 50  # samples by which a break marker may be early or late

_NUMBER_COLUMNS = ("Age", "Duration", "NIHSS", "MBI", "mRS")  # Duration: days since the stroke
_TEXT_COLUMNS = ("Gender", "ParalysisSide", "Handedness", "IsFirstTime")
# The result of paper_cohort on the published table, for copies that lack the table
_PAPER_COHORT = "2 5 8 9 11 12 14 17 21 23 24 26 27 28 30 32 33 37 38 43 44 47 49 50"


def load(request: Request) -> Trials:
    """Load the requested patients, or by default the 24 of PA-TCNet's paper."""
    folder = locate(request)
    files = _patient_files(folder)
    table = _side_file(folder, "participants.tsv")
    clinical = read_clinical(table) if table else None
    wanted = request.subjects
    if wanted is None:
        wanted = paper_cohort(clinical)
        if absent := [patient for patient in wanted if patient not in files]:
            raise InputError(
                f"{folder} lacks the patients {format_list(absent)} of the paper's cohort. "
                f"{_REMEDY} Or choose with --subjects from: {format_list(files, 50)}."
            )
    patients = select_ids("subject", wanted, files, str(folder))

    labels = None
    if any(files[patient].suffix == ".edf" for patient in patients):
        warnings.warn("These are XW-Stroke's filtered EDF files, not its raw ones.", stacklevel=2)
        labels = read_edf_labels(_side_file(folder, *_EVENT_TABLES))
    parts = [_read_patient(files[patient], patient, labels) for patient in patients]
    trials = concatenate_trials(parts)
    rows = {patient: row for patient, row in (clinical or {}).items() if patient in patients}
    return replace(trials, clinical=rows or None)


# Finding the files


def locate(request: Request) -> Path:
    needed, optional = ["sourcedata.*", r"participants\.tsv"], [r".*\.tsv"]
    fetch = partial(download_figshare, f"{_ARTICLE}/versions/5", needed=needed, optional=optional)
    return find_or_download(request, _NAME, _find, _instructions, fetch)


def _patient_files(folder: Path) -> dict[str, Path]:
    files = {}
    for number in range(1, 51):
        patient_folder = folder / f"sub-{number:02}"
        stem = f"{patient_folder.name}_task-motor-imagery_eeg"
        for path in (patient_folder / "eeg" / f"{stem}.edf", patient_folder / f"{stem}.mat"):
            if path.is_file():
                files[str(number)] = path
    return files


def _find(root: Path) -> Path | None:
    """Take the folder with the most patients, so that a few raw files do not hide all the EDFs."""
    folders = (root / outer / inner for outer, inner in product(_SUBFOLDERS, _SIGNAL_FOLDERS))
    fullest = max(folders, key=lambda folder: len(_patient_files(folder)))
    return fullest if _patient_files(fullest) else None


def _side_file(folder: Path, *names: str) -> Path | None:
    folders = (folder, *folder.resolve().parents[:2])
    return next(filter(Path.is_file, (parent / name for parent in folders for name in names)), None)


def _instructions(root: Path) -> str:
    first = root / _NAME / "sourcedata/sub-01/sub-01_task-motor-imagery_eeg.mat"
    return (
        "Fetch the signals and participants.tsv from https://doi.org/10.6084/m9.figshare.21679035.v5"
        f" and extract them, so that there is {first}, or point --data at a copy or at MOABB's."
    )


# The signals


def _read_patient(path: Path, patient: str, edf_labels: Float64Array | None) -> Trials:
    """Read the 4 s of imagery in each epoch, in µV at 250 Hz."""
    epochs, labels = _read_mat(path) if path.suffix == ".mat" else (_read_edf(path), edf_labels)
    assert labels is not None
    if epochs.shape != _SHAPE or not np.isfinite(epochs).all():
        raise InputError(
            f"{path} should hold {_SHAPE} finite values, and has {np.isfinite(epochs).sum()} in "
            f"the shape {epochs.shape}. {_REMEDY}"
        )
    if len(labels) != _N_TRIALS or not np.isin(labels, (1, 2)).all():
        raise InputError(f"{path} does not label {_N_TRIALS} trials with 1 or 2. {_REMEDY}")
    onsets = _imagery_onsets(epochs[:, -1], path)
    imagery = [epochs[i, :-1, onset : onset + _IMAGERY_SAMPLES] for i, onset in enumerate(onsets)]
    signals = resample(np.stack(imagery), _FILE_SFREQ, _SFREQ)
    return Trials(
        signals[:, :-2],
        _SFREQ,
        _CHANNELS.split(),
        labels=np.where(labels == 1, "left_hand", "right_hand"),
        subjects=np.full(_N_TRIALS, patient),
        sessions=np.full(_N_TRIALS, "1"),
        eog=Trials(signals[:, -2:], _SFREQ, ("HEOL", "HEOR")),
        reference="CPz",
    )


def _imagery_onsets(markers: Float64Array, path: Path) -> IndexArray:
    """Find the imagery marker in each epoch of (epochs, samples).

    Some markers come late, and there are stray ones before and after. The true marker is the one
    that a break marker follows 4 s later. If there is no such marker, the first is taken.
    """
    is_cue = np.rint(markers[:, : _SHAPE[2] - _IMAGERY_SAMPLES + 1]) == _IMAGERY
    is_break = np.pad(np.rint(markers) == _BREAK, [(0, 0), (0, 1)])
    break_follows = maximum_filter1d(is_break, 2 * _JITTER + 1)[:, _IMAGERY_SAMPLES:]
    priority = is_cue * (1 + break_follows)
    if n_unmarked := int((~is_cue.any(axis=1)).sum()):
        warnings.warn(
            f"{path.name}: imagery is taken to start at 2 s in {format_count(n_unmarked, 'trial')} "
            "without a marker in time.",
            stacklevel=2,
        )
    return np.where(is_cue.any(axis=1), priority.argmax(axis=1), _USUAL_ONSET)


def _read_mat(path: Path) -> tuple[Float64Array, Float64Array]:
    """Return the epochs (epochs, rows, samples) and their labels."""
    with reraise_as(f"{path} is damaged, or holds no eeg.rawdata. {_REMEDY}"):
        record = loadmat(path)["eeg"][0, 0]
        return np.asarray(record["rawdata"], float), np.ravel(record["label"]).astype(float)


def _read_edf(path: Path) -> Float64Array:
    with error_context(path):
        recording = open_recording(path, refuse_truncated=True)
        traces = [recording.trace(name) for name in recording.channel_index]
    rows = np.array([trace.values[:] * np.float64(volts_per(trace.unit)) for trace in traces])
    rows[:-1] *= 1e6
    rows[-1] *= 1e6 if np.abs(rows[-1]).max() < 0.01 else 1  # the markers may be in "µV" too
    if rows.shape[1] % _N_TRIALS:
        return rows  # the caller reports the wrong shape
    return rows.reshape(len(rows), _N_TRIALS, -1).swapaxes(0, 1)


# The tables


def read_clinical(path: Path) -> Clinical:
    table = TextTable(path, ("Participant_ID", *_NUMBER_COLUMNS, *_TEXT_COLUMNS))
    columns = {name: table.numbers(name).tolist() for name in _NUMBER_COLUMNS}
    columns |= {name: [text.lower() for text in table.texts(name)] for name in _TEXT_COLUMNS}
    patients = [normalise_id(text.lower()) for text in table.texts("Participant_ID")]
    if repeated := natural_sort(patient for patient in patients if patients.count(patient) > 1):
        raise InputError(f"{path} lists patient {format_list(repeated)} twice. {_REMEDY}")
    return {
        patient: {name: values[row] for name, values in columns.items()}
        for row, patient in enumerate(patients)
        if patient.isdigit()
    }


def paper_cohort(clinical: Clinical | None) -> list[str]:
    """Select PA-TCNet's patients: right-handed, with a first and mild stroke under ten days ago."""
    if clinical is None:
        message = "participants.tsv is missing, so the paper's cohort is taken by number."
        warnings.warn(message, stacklevel=2)
        return _PAPER_COHORT.split()
    return natural_sort(
        patient
        for patient, row in clinical.items()
        if (row["Handedness"], row["IsFirstTime"]) == ("right", "yes")
        and max(float(row["NIHSS"]), float(row["Duration"])) < 10
    )


def read_edf_labels(path: Path | None) -> Float64Array:
    """Read 1 (left) or 2 (right) for each trial. One table of events serves all patients."""
    if path is None:
        message = "The events table is missing, so the trials alternate from left, as published."
        warnings.warn(message, stacklevel=2)
        return np.resize([1.0, 2.0], _N_TRIALS)
    table = TextTable(path, ("trial_type", "value"))
    labels = table.numbers("trial_type")[table.numbers("value") == _IMAGERY]
    if len(labels) != _N_TRIALS or not np.isin(labels, (1, 2)).all():
        raise InputError(f"{path} does not give {_N_TRIALS} trials of the types 1 and 2. {_REMEDY}")
    return labels
