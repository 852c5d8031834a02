"""PhysioNet's EEG Motor Movement/Imagery data set (eegmmidb): imagined left against right fist."""

import warnings
from pathlib import Path

from physioprior.datasets.downloads import download_physionet
from physioprior.datasets.folders import downloading, is_unfinished
from physioprior.datasets.request import WHOLE_CAP, Request
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.trials.labelled import join_files, read_labelled_trials
from physioprior.signals.identifiers import normalise_id
from physioprior.signals.trials import Trials

CHANNELS = tuple(row + column for row in ("FC", "C", "CP") for column in "531z246")

_NAME = "physionet-mi"
_SUBJECTS = [str(number) for number in range(1, 110)]
_RUNS = (4, 8, 12)
_RUN_MEGABYTES = 2.6
_EPOCH_SPEC = EpochSpec({"T1": "left_hand", "T2": "right_hand"}, 0.0, 4.0)
_RELEASE = "eegmmidb/1.0.0"
# Where the subjects' folders lie after a copy, or after PhysioNet's ZIP file or wget
_USER_FOLDERS = (".", "eegmmidb", _NAME, "files", "1.0.0", _RELEASE, f"files/{_RELEASE}")
_MNE_FOLDER = f"MNE-eegbci-data/files/{_RELEASE}"  # our downloads go there too


def load(request: Request, epoch_spec: EpochSpec = _EPOCH_SPEC) -> Trials:
    folder = locate(request)
    epoch_spec = request.apply_view(epoch_spec)
    channels = () if request.view == WHOLE_CAP else CHANNELS
    parts = {}
    for subject in request.choose("subject", _available(folder), folder):
        for path in _run_files(folder, subject):
            if path.exists():
                parts[path] = read_labelled_trials(
                    path, epoch_spec, subject, "1", channels, refuse_truncated=True
                )
            else:
                message = f"{path.name} is missing; its subject has fewer trials."
                warnings.warn(message, stacklevel=2)
    return join_files(parts)


def _run_files(folder: Path, subject: str) -> list[Path]:
    return [folder / f"S{int(subject):03}" / f"S{int(subject):03}R{run:02}.edf" for run in _RUNS]


def _available(folder: Path) -> list[str]:
    return [subject for subject in _SUBJECTS if any(map(Path.exists, _run_files(folder, subject)))]


def locate(request: Request) -> Path:
    """Return the folder. Only MNE's folder is extended with the subjects that it lacks."""
    roots = request.search_folders()
    for root in roots:
        for subfolder in _USER_FOLDERS:
            if _available(root / subfolder):
                return root / subfolder
        if available := _available(root / _MNE_FOLDER):
            has_all = all(normalise_id(subject) in available for subject in request.subjects or ())
            is_complete = has_all and not is_unfinished(root, _NAME)
            return root / _MNE_FOLDER if is_complete else _download(root, request)
    return _download(roots[0], request)


def _download(root: Path, request: Request) -> Path:
    instructions = (
        f"Fetch runs 4, 8 and 12 from https://physionet.org/content/{_RELEASE}/ and put them at "
        f"{_run_files(root / 'eegmmidb', '1')[0]} and so on, or point --data at a copy."
    )
    request.check_can_download(root, instructions)
    folder, subjects = root / _MNE_FOLDER, request.choose("subject", _SUBJECTS, _NAME)
    with downloading(_NAME, subjects, root, instructions, lambda: _available(folder)):
        files = [path.as_posix() for subject in subjects for path in _run_files(Path(), subject)]
        download_physionet("eegmmidb", files, folder, _RUN_MEGABYTES * len(files))
    return folder
