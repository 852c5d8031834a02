"""The handheld strips of the PhysioNet/CinC Challenge 2017, each with its rhythm."""

from pathlib import Path

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import download_physionet, unpack
from physioprior.datasets.folders import find_or_download
from physioprior.datasets.request import Request
from physioprior.io.formats.wfdb_records import read_signals
from physioprior.signals.beats import Beats

_RHYTHMS = {"N": "sinus", "A": "af", "O": "other", "~": "unreadable"}
_SFREQ = 300.0
_ARCHIVE = "training2017"
_LABELS, _OLD_LABELS = "REFERENCE-v3.csv", "REFERENCE.csv"


def load(request: Request) -> Beats:
    """Load a row for each strip, in mV, padded with zeros to the length of the longest."""
    folder = locate(request)
    rhythms = read_rhythms(folder)
    names = request.choose("record", rhythms, folder)
    strips = []
    for name in names:
        signals, sfreq, _ = read_signals(folder / name)
        if sfreq != _SFREQ:
            raise InputError(f"{folder / name} is not at {_SFREQ:g} Hz. Download it again.")
        strips.append(signals[0])
    rows = np.zeros((len(strips), max(map(len, strips))), np.float32)
    for row, strip in zip(rows, strips, strict=True):
        row[: len(strip)] = strip
    return Beats(rows, _SFREQ, np.array([rhythms[name] for name in names]), np.array(names))


def read_rhythms(folder: Path) -> dict[str, str]:
    """Map the name of each record to `"sinus"`, `"af"`, `"other"` or `"unreadable"`."""
    path = _label_file(folder)
    rhythms = {}
    for number, line in enumerate(path.read_text("utf-8-sig", "replace").splitlines(), start=1):
        name, _, label = (part.strip(' \t"') for part in line.partition(","))
        if label in _RHYTHMS and name not in rhythms:
            rhythms[name] = _RHYTHMS[label]
        elif name or label:
            raise InputError(
                f"Line {number} of {path} is not a new record's name, a comma, and N, A, O or ~. "
                "Copy or download that file again."
            )
    if not rhythms:
        raise InputError(f"{path} is empty. Copy or download it again.")
    return rhythms


def _label_file(folder: Path) -> Path:
    return folder / (_LABELS if (folder / _LABELS).is_file() else _OLD_LABELS)


def locate(request: Request) -> Path:
    return find_or_download(request, "cinc2017", _find, _instructions, _fetch)


def _find(root: Path) -> Path | None:
    folders = (root, root / _ARCHIVE, root / "cinc2017", root / "cinc2017" / _ARCHIVE)
    return next((f for f in folders if _label_file(f).is_file() and any(f.glob("A0*"))), None)


def _instructions(root: Path) -> str:
    return (
        f"Unpack {_ARCHIVE}.zip from https://physionet.org/files/challenge-2017/1.0.0/ in "
        f"{root / 'cinc2017'}, and put {_LABELS} beside its records; or point --data at a copy."
    )


def _fetch(folder: Path) -> None:
    download_physionet("challenge-2017", [_LABELS, f"{_ARCHIVE}.zip"], folder, megabytes=100)
    unpack(folder / f"{_ARCHIVE}.zip")
    (folder / _LABELS).replace(folder / _ARCHIVE / _LABELS)
