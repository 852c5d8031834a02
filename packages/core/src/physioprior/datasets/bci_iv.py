"""BCI Competition IV 2a and 2b: from the competition's GDF files, or from BNCI's MAT files."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.io import loadmat, whosmat

from physioprior._utils.errors import (
    InputError,
    error_context,
    format_count,
    format_list,
    reraise_as,
)
from physioprior.datasets.downloads import RemoteFile, download
from physioprior.datasets.folders import downloading, is_unfinished
from physioprior.datasets.request import Request
from physioprior.io.containers.mat_elements import check_mat
from physioprior.io.formats.mne_formats import read_raw_gdf
from physioprior.io.trials.labelled import epoch_raw, join_files, with_subject
from physioprior.signals.arrays import Float64Array
from physioprior.signals.identifiers import normalise_id, select_ids
from physioprior.signals.positions import standard_montage
from physioprior.signals.trials import Trials, concatenate_trials

FileIndex = dict[str, list[Path]]  # by file name in upper case

_SUBJECTS = tuple("123456789")
_TRIAL_SECONDS = 4.0  # from the cue
_EOG = ("EOG1", "EOG2", "EOG3")  # the last channels of every file
_CUES = {"769": 1, "770": 2, "771": 3, "772": 4, "783": 0}  # GDF event → class number; 0 is hidden
_LABELS_URL = "https://www.bbci.de/competition/iv/results/ (true labels)"
_BNCI_URL = "https://lampx.tugraz.at/~bci/database"  # it publishes no checksums
_MAX_DEPTH = 4  # of the folders that are searched; MOABB's files lie this deep


@dataclass(frozen=True)
class _Competition:
    """The content of one data set, and the names of its files."""

    name: str
    letter: str  # the first letter of its file names
    sessions: Sequence[str]  # the end of each session's GDF file name
    channels: Sequence[str]  # of EEG, in the order of the files
    classes: Sequence[str]  # in the order of their numbers
    bnci_number: str  # in the BNCI Horizon 2020 collection
    cue_delay: float  # seconds from the start of a trial, which the MAT files mark, to its cue
    megabytes: float  # of one MAT file, roughly

    def gdf_stems(self, subject: str) -> list[str]:
        return [f"{self.letter}0{subject}{session}" for session in self.sessions]

    def mat_stems(self, subject: str) -> list[str]:
        return [f"{self.letter}0{subject}{part}" for part in "TE"]

    def moabb_folder(self, root: Path) -> Path:
        return root / "MNE-bnci-data/~bci/database" / f"{self.bnci_number}-2014"

    def instructions(self, root: Path) -> str:
        first, *_, last = self.gdf_stems("1")
        return (
            "Fetch the GDF files and the true labels from https://www.bbci.de/competition/iv/ and "
            f"put them at {root / self.name / first}.gdf, {last}.gdf, {last}.mat and so on, or "
            "point --data at a copy or at MOABB's data folder."
        )


_CLASSES = ("left_hand", "right_hand", "feet", "tongue")
_2A_CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
_2B_SESSIONS = ("01T", "02T", "03T", "04E", "05E")
_2A = _Competition("bci-iv-2a", "A", ("T", "E"), _2A_CHANNELS.split(), _CLASSES, "001", 2, 41.5)
_2B = _Competition("bci-iv-2b", "B", _2B_SESSIONS, ("C3", "Cz", "C4"), _CLASSES[:2], "004", 3, 25)
_COMPETITIONS = {_2A.name: _2A, _2B.name: _2B}


def locate(request: Request) -> Path:
    """Return the folder that the files lie under, or that they will be downloaded to."""
    competition, roots = _COMPETITIONS[request.dataset], request.search_folders()
    for root in roots:
        index = _index_files(root)
        if _gdf_subjects(competition, index) or _mat_files(competition, index):
            return root
    request.check_can_download(roots[0], competition.instructions(roots[0]))
    return roots[0]


def load(request: Request) -> Trials:
    competition, root = _COMPETITIONS[request.dataset], locate(request)
    index = _index_files(root)
    if available := _gdf_subjects(competition, index):
        return _load_gdf(competition, request.choose("subject", available, root), index)
    available = _download_if_needed(competition, request, root)
    return _load_mat(competition, request.choose("subject", available, root), root)


def _index_files(root: Path) -> FileIndex:
    """Find the files that may belong to either data set."""
    index: FileIndex = {}
    for folder, subfolders, names in os.walk(root, followlinks=True):
        is_deepest = len(Path(folder).relative_to(root).parts) == _MAX_DEPTH
        subfolders[:] = [] if is_deepest else sorted(s for s in subfolders if not s.startswith("."))
        for name in names:
            if re.fullmatch(r"[AB]\d+[TE]\.(GDF|MAT)", name.upper()):
                index.setdefault(name.upper(), []).append(Path(folder, name))
    return index


# The competition's GDF files. Evaluation files hide their classes, which come in separate files.


def _gdf_subjects(competition: _Competition, index: FileIndex) -> list[str]:
    stems = competition.gdf_stems
    return [s for s in _SUBJECTS if any(f"{stem}.GDF" in index for stem in stems(s))]


def _load_gdf(competition: _Competition, subjects: list[str], index: FileIndex) -> Trials:
    parts = {}
    for subject in subjects:
        stems = competition.gdf_stems(subject)
        if absent := [f"{stem}.gdf" for stem in stems if f"{stem}.GDF" not in index]:
            warnings.warn(f"Subject {subject} lacks {format_list(absent)}.", stacklevel=2)
        for session, stem in enumerate(stems, start=1):
            if paths := index.get(f"{stem}.GDF"):
                with error_context(paths[0]):
                    trials = _read_gdf(competition, paths[0], index.get(f"{stem}.MAT", []))
                    parts[paths[0]] = with_subject(trials, subject, str(session))
    return join_files(parts)


def _read_gdf(competition: _Competition, path: Path, label_files: Sequence[Path]) -> Trials:
    """Read one session. Trials that the organisers flagged for artefacts are kept, as in MOABB."""
    raw, names = read_raw_gdf(path), competition.channels
    if len(raw.ch_names) != len(names) + len(_EOG):
        raise InputError(
            f"It has {len(raw.ch_names)} channels, and {competition.name} has {len(names)} of EEG "
            "and 3 of EOG. Use the competition's own file."
        )
    is_cue = np.isin(raw.annotations.description, list(_CUES))
    if not is_cue.any():
        raise InputError("It has no cues, which come last in a GDF file. Download it again.")
    numbers = np.array([_CUES[event] for event in raw.annotations.description[is_cue]])
    if not numbers.all():
        numbers = _read_true_labels(path, label_files, len(numbers))
    if not np.isin(numbers, range(1, len(competition.classes) + 1)).all():
        raise InputError(
            f"Its classes are not numbered 1 to {len(competition.classes)}. Use the competition's "
            f"own file, and the labels from {_LABELS_URL}."
        )
    labels = np.array(competition.classes)[numbers.astype(int) - 1]
    n_samples = round(_TRIAL_SECONDS * raw.info["sfreq"])
    # The channels are taken by position, since most of 2a's are just called "EEG".
    onsets = raw.annotations.onset[is_cue]
    trials = epoch_raw(raw, raw.ch_names[: len(names)], onsets, labels, n_samples)
    return replace(trials, ch_names=names)


def _holds_labels(path: Path) -> bool:
    try:
        return any(name == "classlabel" for name, *_ in whosmat(path))
    except Exception:  # SciPy raises many types on a damaged file, which is reported when read
        return False


def _read_true_labels(recording: Path, candidates: Sequence[Path], n_cues: int) -> Float64Array:
    path = next(filter(_holds_labels, candidates), None)
    if path is None:
        other = f" {candidates[0]} is another file: it has no classlabel." if candidates else ""
        raise InputError(
            f"This evaluation file hides its classes, and its label file {recording.stem}.mat was "
            f"not found.{other} Fetch it from {_LABELS_URL}, and put it beside the recording or in "
            "a folder there."
        )
    try:
        numbers = np.asarray(loadmat(path)["classlabel"], float).ravel()
    except Exception as error:
        message = f"{path} is damaged ({error}). Fetch it again from {_LABELS_URL}."
        raise InputError(message) from error
    if len(numbers) != n_cues:
        raise InputError(
            f"It has {format_count(n_cues, 'cue')}, but {path} has "
            f"{format_count(len(numbers), 'label')}. Fetch this session's own from {_LABELS_URL}."
        )
    return numbers


# The MAT files of the BNCI Horizon 2020 collection, which MOABB downloads too


def _mat_files(competition: _Competition, index: FileIndex) -> dict[str, Path]:
    """Map each stem to its first file of signals. 2a's label files have the same names."""
    return {
        stem: path
        for subject in _SUBJECTS
        for stem in competition.mat_stems(subject)
        for path in reversed(index.get(f"{stem}.MAT", []))
        if not _holds_labels(path)
    }


def _download_if_needed(competition: _Competition, request: Request, root: Path) -> list[str]:
    """Add absent subjects to MOABB's folder, unless the user's files lie elsewhere.

    Returns the subjects that can be loaded.
    """
    files = _mat_files(competition, _index_files(root))
    available = [s for s in _SUBJECTS if files.keys() & set(competition.mat_stems(s))]
    if any(path.parent != competition.moabb_folder(root) for path in files.values()):
        return available
    needs_all = not available or is_unfinished(root, competition.name)
    wanted = request.subjects or (_SUBJECTS if needs_all else available)
    subjects = select_ids("subject", map(normalise_id, wanted), _SUBJECTS, competition.name)
    if absent := [s for s in subjects if set(competition.mat_stems(s)) - files.keys()]:
        request.check_can_download(root, competition.instructions(root))
        _download(competition, absent, root)
    if request.subjects is None and len(subjects) < len(_SUBJECTS):
        warnings.warn(
            f"{root} holds {len(subjects)} of the {len(_SUBJECTS)} subjects. The others are "
            "downloaded if --subjects names them.",
            stacklevel=2,
        )
    return subjects


def _download(competition: _Competition, subjects: list[str], root: Path) -> None:
    folder, instructions = competition.moabb_folder(root), competition.instructions(root)
    names = [f"{stem}.mat" for subject in subjects for stem in competition.mat_stems(subject)]
    url, size = f"{_BNCI_URL}/{folder.name}", 1e6 * competition.megabytes
    files = [RemoteFile(f"{url}/{name}", folder / name, None, size, _read_runs) for name in names]
    with downloading(
        competition.name, subjects, root, instructions, lambda: any(folder.glob("*.mat"))
    ):
        download(files)


def _load_mat(competition: _Competition, subjects: list[str], root: Path) -> Trials:
    files = _mat_files(competition, _index_files(root))
    parts = []
    for subject in subjects:
        stems = competition.mat_stems(subject)
        if absent := [f"{stem}.mat" for stem in stems if stem not in files]:
            raise InputError(
                f"{root} lacks the signals {format_list(absent)}. Add them, or leave subject "
                f"{subject} out with --subjects."
            )
        parts += _read_mat(competition, subject, [files[stem] for stem in stems])
    return concatenate_trials(parts)


def _read_mat(competition: _Competition, subject: str, files: Sequence[Path]) -> list[Trials]:
    """Read the trials of each run. In 2a each file is a session, and in 2b each run is one."""
    parts: list[Trials] = []
    file_is_session = len(competition.sessions) == len(files)
    for number, path in enumerate(files, start=1):
        with error_context(path), reraise_as("It is damaged. Delete it, and download it again."):
            for run in _read_runs(path):
                session = number if file_is_session else len(parts) + 1
                parts.append(with_subject(_epoch_run(competition, run), subject, str(session)))
    return parts


def _read_runs(path: Path) -> list[Any]:
    """Return the runs that have trials. Raises ValueError if the file is truncated or corrupt."""
    try:
        check_mat(path)
        runs = np.atleast_1d(loadmat(path, struct_as_record=False, squeeze_me=True)["data"])
        return [run for run in runs if np.size(run.trial)]
    except Exception as error:  # SciPy raises many types
        raise ValueError("it is no whole MAT file") from error


def _epoch_run(competition: _Competition, run: Any) -> Trials:
    """`run.X` is (samples, channels) in µV, and `run.trial` counts samples from 1."""
    names, sfreq = list(competition.channels), float(run.fs)
    info = mne.create_info([*names, *_EOG], sfreq, ["eeg"] * len(names) + ["eog"] * len(_EOG))
    raw = mne.io.RawArray(1e-6 * run.X.T, info, verbose="error")
    raw.set_montage(standard_montage(), verbose="error")
    onsets = (np.ravel(run.trial) - 1) / sfreq + competition.cue_delay
    labels = np.array(competition.classes)[np.ravel(run.y).astype(int) - 1]
    return epoch_raw(raw, names, onsets, labels, round(_TRIAL_SECONDS * sfreq))
