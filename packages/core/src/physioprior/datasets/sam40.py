"""SAM-40: 40 people doing three stressful tasks and relaxing, three times each, for 25 s."""

import re
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
from scipy.io import loadmat

from physioprior._utils.errors import InputError, format_list, import_extra, reraise_as
from physioprior.datasets.downloads import download_figshare
from physioprior.datasets.folders import find_or_download
from physioprior.datasets.request import Request
from physioprior.signals.arrays import Float32Array
from physioprior.signals.electrodes import Positions, standard_names
from physioprior.signals.positions import positions_from_montage
from physioprior.signals.trials import Trials

_CHANNEL_ORDER = (
    "Cz Fz Fp1 F7 F3 FC1 C3 FC5 FT9 T7 CP5 CP1 P3 P7 PO9 O1 "
    "Pz Oz O2 PO10 P8 P4 CP2 CP6 T8 FT10 FC6 C4 FC2 F4 F8 Fp2"
)
CHANNELS = tuple(_CHANNEL_ORDER.split())

_SFREQ, _N_SAMPLES = 128.0, 3200
_TRIALS = (1, 2, 3)
_RATED_TASKS = ("Arithmetic", "Mirror_image", "Stroop")  # in the order of the table of ratings
_TASKS = (*_RATED_TASKS, "Relax")
_STRESS_LEVELS = ("low",) * 3 + ("moderate",) * 3 + ("high",) * 4  # for the ratings 1 to 10
_FILE_NAME = re.compile(rf"(?:{'|'.join(_TASKS)})_sub_(\d+)_trial\d\.mat")
_ARTICLE = "14562090"
_REMEDY = f"Extract it again from the archive, figshare article {_ARTICLE}."


def load(request: Request) -> Trials:
    """Load the trials, with each trial's number as its session. Relax has no stress level."""
    folder = locate(request)
    subjects = request.choose("subject", _available(folder), folder)
    ratings = _read_ratings(_side_file(folder, "scales.xls")) if request.form == "stress" else None
    keys = list(product(subjects, _TRIALS, _RATED_TASKS if ratings else _TASKS))
    paths = [folder / f"{task}_sub_{subject}_trial{trial}.mat" for subject, trial, task in keys]
    if absent := [path for path in paths if not path.is_file()]:
        raise InputError(
            f"{folder} lacks {format_list((path.name for path in absent), 5)}. {_REMEDY} Or leave "
            f"subject {keys[paths.index(absent[0])][0]} out with --subjects."
        )
    if ratings and (unrated := [key for key in keys if key not in ratings]):
        subject, trial, task = unrated[0]
        raise InputError(
            f"scales.xls has no rating from 1 to 10 for subject {subject}, trial {trial}, {task}. "
            f"{_REMEDY}"
        )
    people, sessions, tasks = map(np.array, zip(*keys, strict=True))
    levels = [_STRESS_LEVELS[ratings[key] - 1] for key in keys] if ratings else None
    return Trials(
        np.array([_read_signals(path) for path in paths]),
        _SFREQ,
        CHANNELS,
        labels=np.array(levels) if levels else np.char.lower(tasks),
        subjects=people,
        sessions=sessions,
        positions=_read_positions(_side_file(folder, "Coordinates.locs")),
    )


def _available(folder: Path) -> set[str]:
    return {match[1] for path in folder.iterdir() if (match := _FILE_NAME.fullmatch(path.name))}


def locate(request: Request) -> Path:
    """Return the folder of raw files, or of filtered files if they are wanted or all there is."""
    wants_filtered = request.form == "filtered"
    kinds = ["filtered_data"] if wants_filtered else ["raw_data", "filtered_data"]

    def find(root: Path) -> Path | None:
        subfolders = (".", "sam40", "Data", "sam40/Data")  # Data is the archive's top folder
        folders = [root / subfolder / kind for kind in kinds for subfolder in subfolders]
        if not wants_filtered or root.name in kinds:
            folders += [root, root / "sam40"]
        return next((folder for folder in folders if folder.is_dir() and _available(folder)), None)

    def instructions(root: Path) -> str:
        return (
            f"Download figshare article {_ARTICLE} and extract it, so that there is "
            f"{root / 'sam40' / kinds[0] / 'Relax_sub_1_trial1.mat'}, or point --data at a copy."
        )

    fetch = partial(download_figshare, _ARTICLE, needed=[r".*\.(rar|zip)"])
    folder = find_or_download(request, "sam40", find, instructions, fetch)
    if folder.name == "filtered_data" and not wants_filtered:
        warnings.warn("These are SAM-40's filtered files, not its raw ones.", stacklevel=2)
    return folder


def _side_file(folder: Path, name: str) -> Path:
    return folder / name if (folder / name).exists() else folder.resolve().parent / name


def _read_signals(path: Path) -> Float32Array:
    with reraise_as(f"{path} is damaged, or holds no Data or Clean_data. {_REMEDY}"):
        content = loadmat(path)
        (variable,) = content.keys() & {"Data", "Clean_data"}  # in raw and in filtered files
        signals = np.asarray(content[variable], np.float32)
    if signals.shape != (len(CHANNELS), _N_SAMPLES) or not np.isfinite(signals).all():
        raise InputError(
            f"{path} should hold {len(CHANNELS)} × {_N_SAMPLES} finite values, and has "
            f"{np.isfinite(signals).sum()} in the shape {signals.shape}. {_REMEDY}"
        )
    return signals


def _read_ratings(path: Path) -> dict[tuple[str, int, str], int]:
    """Map (subject, trial, task) to its rating. Cells without a valid rating are left out."""
    xlrd = import_extra("xlrd", "eeg")
    problem = "is damaged" if path.exists() else "is missing"
    message = f"{path}, with the stress ratings, {problem}. {_REMEDY}"
    with reraise_as(message), xlrd.open_workbook(path) as book:
        rows = [[cell.value for cell in row] for row in book.sheet_by_index(0).get_rows()]
    ratings = {
        (str(int(row[0])), trial, task): int(rating)
        for row in rows
        if isinstance(row[0], float)  # a subject's number, and not a heading
        for (trial, task), rating in zip(product(_TRIALS, _RATED_TASKS), row[1:], strict=False)
        if rating in range(1, 11)
    }
    if not ratings:
        raise InputError(f"{path} holds no ratings. {_REMEDY}")
    return ratings


def _read_positions(path: Path) -> Positions | None:
    """The file is optional: without it, models use the standard positions."""
    if not path.exists():
        return None
    with reraise_as(f"{path} is damaged. {_REMEDY} Or delete it."):
        montage = mne.channels.read_custom_montage(path)
    if standard_names(montage.ch_names) != CHANNELS:
        raise InputError(f"{path} does not list SAM-40's 32 electrodes. {_REMEDY} Or delete it.")
    return positions_from_montage(montage)
