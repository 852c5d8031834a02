"""The ventricular tachycardia alarms of the PhysioNet/CinC Challenge 2015, true and false."""

from dataclasses import dataclass
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import find_or_download
from physioprior.datasets.downloads.archives import unpack
from physioprior.datasets.downloads.physionet import download_physionet
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import header_comments
from physioprior.io.formats.wfdb_records import read_header
from physioprior.signals.identifiers import select

_NAME, _PROJECT, _VERSION = "cinc2015", "challenge-2015", "1.0.0"
_RECORD = "v[0-9][0-9][0-9][ls]"  # other kinds of alarm have other initials
_VERDICTS = {"True alarm": True, "False alarm": False}
_ALARM_S = 300.0


@dataclass(frozen=True)
class Alarm:
    record: Path  # without a suffix
    is_true: bool
    time_s: float  # from the record's start


def _find(root: Path) -> Path | None:
    places = (".", _NAME, f"{_PROJECT}/{_VERSION}", f"files/{_PROJECT}/{_VERSION}")
    folders = (root / place / inner for place in places for inner in (".", "training"))
    return next((folder for folder in folders if any(folder.glob(f"{_RECORD}.*"))), None)


def _layout(root: Path) -> str:
    return (
        f"Unpack training.zip from https://physionet.org/content/{_PROJECT}/{_VERSION}/ in "
        f"{root / _NAME}, or point --data at a copy."
    )


def _fetch(folder: Path) -> None:
    download_physionet(_PROJECT, ["training.zip"], folder, megabytes=350)
    unpack(folder / "training.zip")


def locate(request: Request) -> Path:
    return find_or_download(request, _NAME, _find, _layout, _fetch)


def read_alarms(request: Request) -> list[Alarm]:
    """Sorted by name. A record shorter than the published 300 s is taken to end at its alarm."""
    folder = locate(request)
    present = (path.stem for path in folder.glob(f"{_RECORD}.*"))
    names = select("record", request.subjects, present, str(folder))
    return [_read_alarm(folder / name) for name in names]


def _read_alarm(record: Path) -> Alarm:
    comments = header_comments(record)
    verdicts = [_VERDICTS[comment] for comment in comments if comment in _VERDICTS]
    if len(verdicts) != 1:
        raise InputError(
            f"{record}.hea does not have one line '#True alarm' or '#False alarm'. Copy or "
            "download it again."
        )
    header = read_header(record)
    return Alarm(record, verdicts[0], min(header.sig_len / header.fs, _ALARM_S))
