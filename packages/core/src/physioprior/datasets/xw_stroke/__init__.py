"""XW-Stroke (Liu et al. 2024): 50 acute stroke patients imagining the left or the right hand."""

import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets.downloads import find_or_download
from physioprior.datasets.downloads.figshare import download_figshare
from physioprior.datasets.request import Request
from physioprior.datasets.xw_stroke.signals import read_patient
from physioprior.datasets.xw_stroke.tables import AGAIN, cohort, read_clinical, read_labels
from physioprior.signals.identifiers import select
from physioprior.signals.trials import Trials, concatenate

_NAME, _ARTICLE = "xw-stroke", "21679035/versions/5"
_PATIENTS = [str(number) for number in range(1, 51)]
_PLACES = (".", _NAME, "liu2024", "21679035", "files", "MNE-liu2024-data/files")
# The raw files come first. Unzipping can double a folder.
_KINDS = ("sourcedata", "sourcedata/sourcedata", "edffile", "edffile/edffile", ".")
_EVENTS = ("task-motor-imagery_events.tsv", "38516084", "38516084.tsv")  # the last two: MOABB's


def locate(request: Request) -> Path:
    needed = ["sourcedata.*", r"participants\.tsv"]
    fetch = partial(download_figshare, _ARTICLE, needed=needed, optional=[r".*\.tsv"])
    return find_or_download(request, _NAME, _find, _layout, fetch)


def load(request: Request) -> Trials:
    """Without ``request.subjects``, the 24 patients of PA-TCNet's paper."""
    folder = locate(request)
    files = _files(folder)
    table = _side_file(folder, "participants.tsv")
    clinical = read_clinical(table) if table else None
    wanted = request.subjects
    if wanted is None:
        wanted = cohort(clinical)
        if absent := [patient for patient in wanted if patient not in files]:
            raise InputError(
                f"{folder} lacks the patients {format_list(absent)} of the paper's cohort. {AGAIN} "
                f"Or choose with --subjects from: {format_list(files, 50)}."
            )
    patients = select("subject", wanted, files, str(folder))

    labels = None
    if any(files[patient].suffix == ".edf" for patient in patients):
        warnings.warn("These are XW-Stroke's filtered EDF files, not its raw ones.", stacklevel=2)
        labels = read_labels(_side_file(folder, *_EVENTS))
    trials = concatenate([read_patient(files[patient], patient, labels) for patient in patients])
    known = {patient: row for patient, row in (clinical or {}).items() if patient in patients}
    return replace(trials, clinical=known or None)


def _files(folder: Path) -> dict[str, Path]:
    found = {}
    for patient in _PATIENTS:
        patient_folder = folder / f"sub-{int(patient):02}"
        stem = f"{patient_folder.name}_task-motor-imagery_eeg"
        for path in (patient_folder / "eeg" / f"{stem}.edf", patient_folder / f"{stem}.mat"):
            if path.is_file():
                found[patient] = path
    return found


def _find(root: Path) -> Path | None:
    """The fullest folder of patients, so that half of the raw files do not hide all the EDFs."""
    folders = (root / place / kind for place, kind in product(_PLACES, _KINDS))
    fullest = max(folders, key=lambda folder: len(_files(folder)))
    return fullest if _files(fullest) else None


def _side_file(folder: Path, *names: str) -> Path | None:
    places = (folder, *folder.resolve().parents[:2])
    return next((p / name for p in places for name in names if (p / name).is_file()), None)


def _layout(root: Path) -> str:
    first = root / _NAME / "sourcedata/sub-01/sub-01_task-motor-imagery_eeg.mat"
    return (
        "Fetch the signals and participants.tsv from https://doi.org/10.6084/m9.figshare.21679035.v5"
        f" and extract them, so that there is {first}, or point --data at a copy or at MOABB's."
    )
