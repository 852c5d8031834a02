"""2019-Stroke (Jia 2019): 15 stroke patients, on 63 channels whose names are not published."""

import re
import warnings
from itertools import dropwhile, product
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from physioprior._utils.errors import InputError, format_list, reraise_as
from physioprior.datasets.downloads import DOWNLOAD_MARKER, downloading, is_unfinished
from physioprior.datasets.downloads.figshare import download_figshare
from physioprior.datasets.request import Request, user_cache
from physioprior.io.text.lines import decode
from physioprior.signals.electrodes import electrode
from physioprior.signals.identifiers import select
from physioprior.signals.processing.filters import Signals, resample
from physioprior.signals.trials import Trials, concatenate

_NAME, _ARTICLE = "stroke-2019", "7636301"
_PATIENTS, _HANDS = [str(number) for number in range(1, 16)], ("left", "right")
_BLOCKS = {"DATA1": "1", "DATA2": "2"}  # variable → session
_CHANNELS, _SFREQ, _NEW_SFREQ = 63, 512.0, 250.0
_SHORTEST, _KEPT = 3500, 1708  # samples at the two rates: patients 9 to 15 have 4,000
_UNKNOWN = "?"
_AGAIN = f"Download it again from figshare article {_ARTICLE}."


def locate(request: Request) -> Path:
    """A folder that we download to is completed with the patients that are asked for."""
    roots = request.folders()
    root = next((root for root in roots if _find(root)), roots[0])
    found, ours = _find(root), root / _NAME
    is_ours = (
        (ours / DOWNLOAD_MARKER).exists() or is_unfinished(root, _NAME) or root == user_cache()
    )
    if found and not (found == ours and is_ours and request.downloads):
        return found
    patients = select("subject", request.subjects, _PATIENTS, _NAME)
    if absent := [p for p in patients if not all(_file(ours, p, h).is_file() for h in _HANDS)]:
        request.check_downloads(root, _layout(root))
        with downloading(_NAME, absent, root, _layout(root), lambda: False):
            ours.mkdir(exist_ok=True)
            (ours / DOWNLOAD_MARKER).touch()
            names = [
                re.escape(_file(ours, *patient_and_hand).name)
                for patient_and_hand in product(absent, _HANDS)
            ]
            download_figshare(_ARTICLE, ours, names)
    return ours


def load(request: Request) -> Trials:
    """A ``channels.txt`` beside the files may name the 63 rows."""
    folder = locate(request)
    patients = select("subject", request.subjects, _present(folder), str(folder))
    if request.subjects is None and (absent := [p for p in _PATIENTS if p not in patients]):
        warnings.warn(f"{folder} lacks the patients {format_list(absent)}. {_AGAIN}", stacklevel=2)
    named = folder / "channels.txt"
    names = read_channel_names(named) if named.exists() else None
    parts = [
        Trials(
            resample(signals, _SFREQ, _NEW_SFREQ)[..., :_KEPT],
            _NEW_SFREQ,
            labels=np.full(len(signals), f"{hand}_hand"),
            subjects=np.full(len(signals), patient),
            sessions=np.full(len(signals), session),
            ch_names=names,
        )
        for patient, hand in product(patients, _HANDS)
        for session, signals in _read_blocks(_file(folder, patient, hand)).items()
    ]
    return concatenate(parts)


def read_channel_names(path: Path) -> list[str]:
    """One name a line, or all on one. A title above them is passed over."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Mend or delete it.") from error
    for separators in (r"[\r\n,;\t|]", r"[\s,;|]"):
        names = [name for part in re.split(separators, text) if (name := part.strip().strip("'\""))]
        names = list(dropwhile(lambda name: not (electrode(name) or name == _UNKNOWN), names))
        if len(names) == _CHANNELS:
            return [f"row {n}" if name == _UNKNOWN else name for n, name in enumerate(names, 1)]
    raise InputError(
        f"{path} has {len(names)} names. Give {_CHANNELS} of the 10-05 system, one for each row in "
        f"order, with {_UNKNOWN} where the electrode is unknown."
    )


def _read_blocks(path: Path) -> dict[str, Signals]:
    if not path.is_file():
        raise InputError(f"{path} is missing. {_AGAIN} Or leave its patient out with --subjects.")
    with reraise_as(f"{path} is damaged, or lacks DATA1 or DATA2. {_AGAIN}"):
        content = loadmat(path)
        blocks = {
            session: np.array([trial[:, :_SHORTEST] for trial in content[name].ravel()], float)
            for name, session in _BLOCKS.items()
        }
    for signals in blocks.values():
        if signals.shape[1:] != (_CHANNELS, _SHORTEST) or not np.isfinite(signals).all():
            raise InputError(
                f"{path} should hold finite trials of {_CHANNELS} channels and at least "
                f"{_SHORTEST} samples, and has the shape {signals.shape}. {_AGAIN}"
            )
    return blocks


def _file(folder: Path, patient: str, hand: str) -> Path:
    return folder / f"exp1-S{patient}-{hand}.mat"


def _present(folder: Path) -> list[str]:
    return [p for p in _PATIENTS if any(_file(folder, p, hand).is_file() for hand in _HANDS)]


def _find(root: Path) -> Path | None:
    folders = [root, root / _NAME, root / _ARTICLE, *sorted((root / _NAME).glob("*/"))]
    return next((folder for folder in folders if _present(folder)), None)


def _layout(root: Path) -> str:
    return (
        f"Fetch the 30 files from https://doi.org/10.6084/m9.figshare.{_ARTICLE} and put them at "
        f"{_file(root / _NAME, '1', 'left')} and so on, or point --data at a copy."
    )
