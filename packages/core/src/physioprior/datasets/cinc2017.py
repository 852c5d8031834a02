"""The handheld strips of the PhysioNet/CinC Challenge 2017, each with its rhythm."""

from pathlib import Path

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import find_or_download
from physioprior.datasets.downloads.archives import unpack
from physioprior.datasets.downloads.physionet import download_physionet
from physioprior.datasets.request import Request
from physioprior.io.formats.wfdb_records import read_signals
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import select

RHYTHMS = {"N": "sinus", "A": "af", "O": "other", "~": "unreadable"}

_NAME, _SFREQ = "cinc2017", 300.0
_ADDRESS = "https://physionet.org/files/challenge-2017/1.0.0"
_ARCHIVE, _LABELS = "training2017", ("REFERENCE-v3.csv", "REFERENCE.csv")  # the later first


def _find(root: Path) -> Path | None:
    places = (root / place / inner for place in (".", _NAME) for inner in (".", _ARCHIVE))
    return next((place for place in places if _labels(place) and any(place.glob("A0*"))), None)


def _labels(folder: Path) -> Path | None:
    return next((folder / name for name in _LABELS if (folder / name).is_file()), None)


def locate(request: Request) -> Path:
    return find_or_download(request, _NAME, _find, _layout, _fetch)


def _layout(root: Path) -> str:
    return (
        f"Unpack {_ARCHIVE}.zip from {_ADDRESS}/ in {root / _NAME}, and put {_LABELS[0]} beside "
        "its records; or point --data at a copy."
    )


def _fetch(folder: Path) -> None:
    download_physionet("challenge-2017", [_LABELS[0], f"{_ARCHIVE}.zip"], folder, megabytes=100)
    unpack(folder / f"{_ARCHIVE}.zip")
    (folder / _LABELS[0]).replace(folder / _ARCHIVE / _LABELS[0])


def read_rhythms(folder: Path) -> dict[str, str]:
    """Each record's name, and one of RHYTHMS' values."""
    path, rhythms = _labels(folder), {}
    assert path is not None
    for number, line in enumerate(path.read_text("utf-8-sig", "replace").splitlines(), start=1):
        name, _, label = (part.strip(' \t"') for part in line.partition(","))
        if label in RHYTHMS and name not in rhythms:
            rhythms[name] = RHYTHMS[label]
        elif name or label:
            raise InputError(
                f"Line {number} of {path} is not a new record's name, a comma, and N, A, O or ~. "
                "Copy or download that file again."
            )
    if not rhythms:
        raise InputError(f"{path} is empty. Copy or download it again.")
    return rhythms


def load(request: Request) -> Beats:
    """A row for each strip, in mV. Zeros fill it up to the length of the longest."""
    folder = locate(request)
    rhythms = read_rhythms(folder)
    names = select("record", request.subjects, list(rhythms), str(folder))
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
