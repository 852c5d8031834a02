"""PhysioNet's EEG Motor Movement/Imagery data set (eegmmidb): imagined left against right fist."""

import warnings
from pathlib import Path

from physioprior.datasets.downloads import downloading, is_unfinished
from physioprior.datasets.downloads.physionet import download_physionet
from physioprior.datasets.request import BEFORE_CUE, SECONDS_BEFORE, WHOLE_CAP, Request
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.trials.labelled import join_files, labelled_trials
from physioprior.signals.identifiers import identifier, select
from physioprior.signals.trials import Trials

RUNS = (4, 8, 12)
CHANNELS = tuple(row + column for row in ("FC", "C", "CP") for column in "531z246")

_NAME = "physionet-mi"
_ALL_SUBJECTS = [str(number) for number in range(1, 110)]
_CUT = EpochSpec({"T1": "left_hand", "T2": "right_hand"}, 0.0, 4.0)
_RUN_MEGABYTES = 2.6
_MNE_FOLDER = "MNE-eegbci-data/files/eegmmidb/1.0.0"
# Where the subjects' folders lie after a copy, PhysioNet's zip or wget, and MNE's download.
_PLACES = (
    ".",
    "eegmmidb",
    "physionet-mi",
    "files",
    "1.0.0",
    "eegmmidb/1.0.0",
    "files/eegmmidb/1.0.0",
    _MNE_FOLDER,
)


def load(request: Request) -> Trials:
    folder = locate(request)
    cut = EpochSpec(_CUT.events, -SECONDS_BEFORE, 0.0) if request.view == BEFORE_CUE else _CUT
    files, channels = {}, () if request.view == WHOLE_CAP else CHANNELS
    for subject in select("subject", request.subjects, _present(folder), str(folder)):
        for path in (_run_file(folder, subject, run) for run in RUNS):
            if path.exists():
                files[path] = labelled_trials(path, cut, subject, "1", channels, whole=True)
            else:
                warnings.warn(
                    f"{path.name} is missing; its subject has fewer trials.", stacklevel=2
                )
    return join_files(files)


def _run_file(folder: Path, subject: str, run: int) -> Path:
    return folder / f"S{int(subject):03}" / f"S{int(subject):03}R{run:02}.edf"


def _present(folder: Path) -> list[str]:
    return [s for s in _ALL_SUBJECTS if any(_run_file(folder, s, run).exists() for run in RUNS)]


def locate(request: Request) -> Path:
    roots = request.folders()
    for root in roots:
        for place in _PLACES:
            if present := _present(root / place):
                incomplete = is_unfinished(root, _NAME) or any(
                    identifier(subject) not in present for subject in request.subjects or ()
                )
                return (
                    _download(root, request)
                    if place == _MNE_FOLDER and incomplete
                    else root / place
                )
    return _download(roots[0], request)


def _download(root: Path, request: Request) -> Path:
    request.check_downloads(root, _layout(root))
    subjects = select("subject", request.subjects, _ALL_SUBJECTS, _NAME)
    with downloading(_NAME, subjects, root, _layout(root), lambda: _present(root / _MNE_FOLDER)):
        files = [_run_file(Path(), s, run).as_posix() for s in subjects for run in RUNS]
        download_physionet("eegmmidb", files, root / _MNE_FOLDER, _RUN_MEGABYTES * len(files))
    return root / _MNE_FOLDER


def _layout(root: Path) -> str:
    return (
        "Fetch runs 4, 8 and 12 from https://physionet.org/content/eegmmidb/1.0.0/ and put them at "
        f"{_run_file(root / 'eegmmidb', '1', 4)} and so on, or point --data at a copy."
    )
