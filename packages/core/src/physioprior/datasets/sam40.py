"""SAM-40: 40 people doing three stressful tasks and relaxing, three times each, for 25 s."""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from physioprior._utils.errors import InputError, format_list, import_extra, reraise_as
from physioprior.datasets.downloads import find_or_download
from physioprior.datasets.downloads.figshare import download_figshare
from physioprior.datasets.request import Request
from physioprior.signals.electrodes import Positions, standard_names
from physioprior.signals.identifiers import select
from physioprior.signals.positions import positions_of
from physioprior.signals.trials import Trials

_ORDER = (
    "Cz Fz Fp1 F7 F3 FC1 C3 FC5 FT9 T7 CP5 CP1 P3 P7 PO9 O1 "
    "Pz Oz O2 PO10 P8 P4 CP2 CP6 T8 FT10 FC6 C4 FC2 F4 F8 Fp2"
)
CHANNELS = tuple(_ORDER.split())
TASKS = ("Arithmetic", "Mirror_image", "Stroop", "Relax")  # the first three in the ratings' order

_SFREQ, _SAMPLES, _TRIALS = 128.0, 3200, (1, 2, 3)
_KINDS = {"raw_data": "Data", "filtered_data": "Clean_data"}  # folder → its files' variable
_NAME = re.compile(rf"(?:{'|'.join(TASKS)})_sub_(\d+)_trial\d\.mat")
_LEVELS = ("low",) * 3 + ("moderate",) * 3 + ("high",) * 4  # of the ratings 1 to 10
_ARTICLE = "14562090"
_AGAIN = f"Extract it again from the archive, figshare article {_ARTICLE}."


def load(request: Request) -> Trials:
    """The trials' numbers are the sessions. Stress levels leave out Relax, which has no rating."""
    folder = locate(request)
    present = {match[1] for path in folder.iterdir() if (match := _NAME.fullmatch(path.name))}
    subjects = select("subject", request.subjects, present, str(folder))
    ratings = _ratings(_side_file(folder, "scales.xls")) if request.form == "stress" else None
    wanted = {
        folder / f"{task}_sub_{subject}_trial{trial}.mat": (subject, trial, task)
        for subject, trial, task in product(subjects, _TRIALS, TASKS[: 3 if ratings else 4])
    }
    if absent := [path for path in wanted if not path.is_file()]:
        raise InputError(
            f"{folder} lacks {format_list((path.name for path in absent), 5)}. {_AGAIN} Or leave "
            f"subject {wanted[absent[0]][0]} out with --subjects."
        )
    if ratings and (unrated := [key for key in wanted.values() if key not in ratings]):
        subject, trial, task = unrated[0]
        raise InputError(
            f"scales.xls has no rating from 1 to 10 for subject {subject}, trial {trial}, {task}. "
            f"{_AGAIN}"
        )
    labels = [_LEVELS[ratings[key] - 1] if ratings else key[2].lower() for key in wanted.values()]
    people, trials, _ = zip(*wanted.values(), strict=True)
    return Trials(
        np.array([_signals(path) for path in wanted]),
        _SFREQ,
        CHANNELS,
        labels=np.array(labels),
        subjects=np.array(people),
        sessions=np.array(trials),
        positions=_positions(_side_file(folder, "Coordinates.locs")),
    )


def _candidates(root: Path, kinds: list[str]) -> Iterator[Path]:
    """The archive's own top folder is called Data."""
    for kind in kinds:
        yield from (root / place / kind for place in (".", "sam40", "Data", "sam40/Data"))
    yield from (root, root / "sam40") if "raw_data" in kinds or root.name in kinds else ()


def locate(request: Request) -> Path:
    kinds = list(_KINDS)[request.form == "filtered" :]

    def find(root: Path) -> Path | None:
        folders = (folder for folder in _candidates(root, kinds) if folder.is_dir())
        return next((f for f in folders if any(_NAME.fullmatch(p.name) for p in f.iterdir())), None)

    def layout(root: Path) -> str:
        first = root / "sam40" / kinds[0] / "Relax_sub_1_trial1.mat"
        return (
            f"Download figshare article {_ARTICLE} and extract it, so that there is {first}, or "
            "point --data at a copy."
        )

    fetch = partial(download_figshare, _ARTICLE, needed=[r".*\.(rar|zip)"])
    folder = find_or_download(request, "sam40", find, layout, fetch)
    if folder.name == "filtered_data" != kinds[0]:
        warnings.warn("These are SAM-40's filtered files, not its raw ones.", stacklevel=2)
    return folder


def _side_file(folder: Path, name: str) -> Path:
    return folder / name if (folder / name).exists() else folder.resolve().parent / name


def _signals(path: Path) -> NDArray[np.float32]:
    with reraise_as(f"{path} is damaged, or holds no Data or Clean_data. {_AGAIN}"):
        content = loadmat(path)
        (variable,) = content.keys() & set(_KINDS.values())
        signals = np.asarray(content[variable], np.float32)
    if signals.shape != (len(CHANNELS), _SAMPLES) or not np.isfinite(signals).all():
        raise InputError(
            f"{path} should hold {len(CHANNELS)} × {_SAMPLES} finite values, and has "
            f"{np.isfinite(signals).sum()} in the shape {signals.shape}. {_AGAIN}"
        )
    return signals


def _ratings(path: Path) -> dict[tuple[str, int, str], int]:
    """(subject, trial, task) → rating, for the cells that hold one."""
    xlrd = import_extra("xlrd", "eeg")
    try:
        with xlrd.open_workbook(path) as book:
            rows = [[cell.value for cell in row] for row in book.sheet_by_index(0).get_rows()]
    except Exception as error:
        problem = "is damaged" if path.exists() else "is missing"
        raise InputError(f"{path}, with the stress ratings, {problem}. {_AGAIN}") from error
    ratings = {
        (str(int(row[0])), trial, task): int(rating)
        for row in rows
        if isinstance(row[0], float)
        for (trial, task), rating in zip(product(_TRIALS, TASKS[:3]), row[1:], strict=False)
        if rating in range(1, 11)
    }
    if not ratings:
        raise InputError(f"{path} holds no ratings. {_AGAIN}")
    return ratings


def _positions(path: Path) -> Positions | None:
    """Without the file, models take the same electrodes' standard places."""
    if not path.exists():
        return None
    with reraise_as(f"{path} is damaged. {_AGAIN} Or delete it."):
        montage = mne.channels.read_custom_montage(path)
    if standard_names(montage.ch_names) != CHANNELS:
        raise InputError(f"{path} does not list SAM-40's 32 electrodes. {_AGAIN} Or delete it.")
    return positions_of(montage)
