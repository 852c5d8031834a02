"""The ventricular tachycardia alarms of the PhysioNet/CinC Challenge 2015, true and false."""

from dataclasses import dataclass
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import download_physionet, unpack
from physioprior.datasets.folders import find_or_download
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import header_comments
from physioprior.io.formats.wfdb_records import read_header

_RELEASE = "challenge-2015/1.0.0"
_VT_FILES = "v[0-9][0-9][0-9][ls].*"  # other kinds of alarm have other initials
_VERDICTS = {"True alarm": True, "False alarm": False}
_ALARM_SECONDS = 300.0  # the time of the alarm in every published record


@dataclass(frozen=True)
class Alarm:
    """A bedside monitor's alarm of ventricular tachycardia.

    Attributes
    ----------
    record : Path
        The WFDB record, without a suffix.
    is_true : bool
        Whether the challenge's annotators confirmed the alarm.
    time_s : float
        The time of the alarm, in seconds from the start of the record. It is 300, or the end of a
        shorter record.
    """

    record: Path
    is_true: bool
    time_s: float


def read_alarms(request: Request) -> list[Alarm]:
    """List the alarms of ventricular tachycardia. They are downloaded if they are absent.

    Parameters
    ----------
    request : physioprior.datasets.request.Request
        `Request(data, subjects)`: the data folder as a `Path` (None for the default folders), and
        optionally the names of the records.

    Returns
    -------
    list of Alarm
        Sorted by the name of the record.
    """
    folder = locate(request)
    available = (path.stem for path in folder.glob(_VT_FILES))
    return [_read_alarm(folder / name) for name in request.choose("record", available, folder)]


def _read_alarm(record: Path) -> Alarm:
    verdicts = [_VERDICTS[comment] for comment in header_comments(record) if comment in _VERDICTS]
    if len(verdicts) != 1:
        raise InputError(
            f"{record}.hea does not have one line '#True alarm' or '#False alarm'. Copy or "
            "download it again."
        )
    header = read_header(record)
    return Alarm(record, verdicts[0], min(header.sig_len / header.fs, _ALARM_SECONDS))


def locate(request: Request) -> Path:
    return find_or_download(request, "cinc2015", _find, _instructions, _fetch)


def _find(root: Path) -> Path | None:
    subfolders = (".", "cinc2015", _RELEASE, f"files/{_RELEASE}")
    folders = (root / subfolder / inner for subfolder in subfolders for inner in (".", "training"))
    return next((folder for folder in folders if any(folder.glob(_VT_FILES))), None)


def _instructions(root: Path) -> str:
    return (
        f"Unpack training.zip from https://physionet.org/content/{_RELEASE}/ in "
        f"{root / 'cinc2015'}, or point --data at a copy."
    )


def _fetch(folder: Path) -> None:
    download_physionet("challenge-2015", ["training.zip"], folder, megabytes=350)
    unpack(folder / "training.zip")
