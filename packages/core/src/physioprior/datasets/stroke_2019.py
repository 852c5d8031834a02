"""2019-Stroke (Jia 2019): 15 stroke patients, on 63 channels whose names are not published."""

import re
import warnings
from itertools import dropwhile, product
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from physioprior._utils.errors import InputError, format_list, reraise_as
from physioprior.datasets.downloads import download_figshare
from physioprior.datasets.folders import DOWNLOAD_MARKER, downloading, is_unfinished
from physioprior.datasets.request import Request, user_cache
from physioprior.io.text.encoding import decode
from physioprior.signals.electrodes import site_name
from physioprior.signals.processing.filters import Signals, resample
from physioprior.signals.trials import Trials, concatenate_trials

_NAME, _ARTICLE = "stroke-2019", "7636301"
_PATIENTS = [str(number) for number in range(1, 16)]
_HANDS = ("left", "right")
_N_CHANNELS = 63
_FILE_SFREQ, _SFREQ = 512.0, 250.0
_FILE_SAMPLES = 3500  # read from each trial; those of patients 9 to 15 have 4,000
_N_SAMPLES = 1708  # kept after resampling
_REMEDY = f"Download it again from figshare article {_ARTICLE}."


def load(request: Request) -> Trials:
    """Load the trials. A file `channels.txt` beside the signals may name their 63 rows."""
    folder = locate(request)
    patients = request.choose("subject", _available(folder), folder)
    if request.subjects is None and (absent := [p for p in _PATIENTS if p not in patients]):
        warnings.warn(f"{folder} lacks the patients {format_list(absent)}. {_REMEDY}", stacklevel=2)
    names_file = folder / "channels.txt"
    ch_names = read_channel_names(names_file) if names_file.exists() else None
    parts = [
        Trials(
            resample(signals, _FILE_SFREQ, _SFREQ)[..., :_N_SAMPLES],
            _SFREQ,
            ch_names,
            labels=np.full(len(signals), f"{hand}_hand"),
            subjects=np.full(len(signals), patient),
            sessions=np.full(len(signals), str(session)),
        )
        for patient, hand in product(patients, _HANDS)
        for session, signals in enumerate(_read_sessions(_file(folder, patient, hand)), start=1)
    ]
    return concatenate_trials(parts)


def read_channel_names(path: Path) -> list[str]:
    """Read one name per line, or all on one line. A title is skipped, and `?` means unknown."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Mend or delete it.") from error
    for separators in (r"[\r\n,;\t|]", r"[\s,;|]"):  # a space may be part of a name, or not
        names = [name for part in re.split(separators, text) if (name := part.strip().strip("'\""))]
        names = list(dropwhile(lambda name: not (site_name(name) or name == "?"), names))
        if len(names) == _N_CHANNELS:
            return [f"row {row}" if name == "?" else name for row, name in enumerate(names, 1)]
    raise InputError(
        f"{path} has {len(names)} names. Give {_N_CHANNELS} of the 10-05 system, one for each row "
        "in order, with ? where the electrode is unknown."
    )


def _read_sessions(path: Path) -> list[Signals]:
    if not path.is_file():
        raise InputError(f"{path} is missing. {_REMEDY} Or leave its patient out with --subjects.")
    with reraise_as(f"{path} is damaged, or lacks DATA1 or DATA2. {_REMEDY}"):
        content = loadmat(path)
        cells = (content[variable].ravel() for variable in ("DATA1", "DATA2"))
        sessions = [np.array([trial[:, :_FILE_SAMPLES] for trial in cell], float) for cell in cells]
    for signals in sessions:
        if signals.shape[1:] != (_N_CHANNELS, _FILE_SAMPLES) or not np.isfinite(signals).all():
            raise InputError(
                f"{path} should hold finite trials of {_N_CHANNELS} channels and at least "
                f"{_FILE_SAMPLES} samples, and has the shape {signals.shape}. {_REMEDY}"
            )
    return sessions


def locate(request: Request) -> Path:
    """Return the folder. Absent patients are downloaded, unless the user filled the folder."""
    roots = request.search_folders()
    root = next(filter(_find, roots), roots[0])
    existing, folder = _find(root), root / _NAME
    was_downloaded = (folder / DOWNLOAD_MARKER).exists() or is_unfinished(root, _NAME)
    may_extend = request.allow_download and (was_downloaded or root == user_cache())
    if existing and not (existing == folder and may_extend):
        return existing
    patients = request.choose("subject", _PATIENTS, _NAME)
    if absent := [p for p in patients if not all(_file(folder, p, h).is_file() for h in _HANDS)]:
        instructions = (
            f"Fetch the 30 files from https://doi.org/10.6084/m9.figshare.{_ARTICLE} and put them "
            f"at {_file(folder, '1', 'left')} and so on, or point --data at a copy."
        )
        request.check_can_download(root, instructions)
        with downloading(_NAME, absent, root, instructions):
            folder.mkdir(exist_ok=True)
            (folder / DOWNLOAD_MARKER).touch()
            files = [_file(folder, patient, hand) for patient, hand in product(absent, _HANDS)]
            download_figshare(_ARTICLE, folder, [re.escape(file.name) for file in files])
    return folder


def _file(folder: Path, patient: str, hand: str) -> Path:
    return folder / f"exp1-S{patient}-{hand}.mat"


def _available(folder: Path) -> list[str]:
    return [p for p in _PATIENTS if any(_file(folder, p, hand).is_file() for hand in _HANDS)]


def _find(root: Path) -> Path | None:
    folders = [root, root / _NAME, root / _ARTICLE, *sorted((root / _NAME).glob("*/"))]
    return next(filter(_available, folders), None)
