"""Resting twelve-lead ECGs of 10 s: Chapman-Shaoxing and PTB-XL, with findings in common terms."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import download_physionet_matching
from physioprior.datasets.folders import find_or_download
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import header_comments
from physioprior.signals.identifiers import normalise_id

# Each finding, with Chapman's SNOMED CT codes and PTB-XL's SCP-ECG statements for it
FINDINGS = {
    "sinus": "426783006 426177001 427084000 427393009 SR SBRAD STACH SARRH",
    "af": "164889003 AFIB",
    "flutter": "164890007 AFLT",
    "paced": "10370003 PACE",
    "svt": "426761007 713422000 251166008 233896004 233897008 SVTAC PSVT",
    "av-block": "195042002 54016002 28189009 426183003 27885002 2AVB 3AVB",
    "av-block-unspecified": "233917008 AVB",
    "first-degree-block": "270492004 1AVB",
    # Chapman gives 164909002 to left fascicular blocks too.
    "bundle-branch-block": "164909002 733534002 59118001 713427006 698252002 CLBBB CRBBB IVCD",
    "pvc": "17338001 427172004 11157007 PVC",  # with bigeminy
    "pac": "284470004 63593006 251173003 PAC",  # with bigeminy
}
_FINDING_OF = {code: finding for finding, codes in FINDINGS.items() for code in codes.split()}

_CHAPMAN_RELEASE = "ecg-arrhythmia/1.0.0"
_CHAPMAN_ZIP = "a-large-scale-12-lead-electrocardiogram-database-for-arrhythmia-study-1.0.0"
_CHAPMAN_LAST = 10646  # later records are from Ningbo, where AF is never coded
_CHAPMAN_BAD = 1052  # in ecg-arrhythmia, the first two lines of its header are joined
_PTBXL_RELEASE = "ptb-xl/1.0.3"
_PTBXL_ZIP = "ptb-xl-a-large-publicly-available-electrocardiography-dataset-1.0.3"
_PTBXL_TABLE = "ptbxl_database.csv"
_REMEDY = "Copy or download it again."


@dataclass(frozen=True)
class RestingRecord:
    """A resting twelve-lead ECG with its diagnoses.

    Attributes
    ----------
    record : Path
        The WFDB record, without a suffix.
    patient : str
        The patient's identifier. In Chapman-Shaoxing, it is the name of the record.
    findings : frozenset of str
        Any of `"sinus"`, `"af"`, `"flutter"`, `"paced"`, `"svt"`, `"av-block"`,
        `"av-block-unspecified"`, `"first-degree-block"`, `"bundle-branch-block"`, `"pvc"` and
        `"pac"`. Other diagnoses are left out.
    """

    record: Path
    patient: str
    findings: frozenset[str]


def read_chapman(request: Request) -> list[RestingRecord]:
    """List the records of Chapman-Shaoxing. They are downloaded if they are absent.

    Parameters
    ----------
    request : physioprior.datasets.request.Request
        `Request(data, subjects)`: the data folder as a `Path` (None for the default folders), and
        optionally the names of the records.

    Returns
    -------
    list of RestingRecord
        Sorted by name. Each record is of a different patient.
    """
    folder = locate_chapman(request)
    paths = {path.stem: path.with_suffix("") for path in _chapman_files(folder)}
    return [
        RestingRecord(paths[name], name, _findings(_header_field(paths[name], "Dx").split(",")))
        for name in request.choose("record", paths, folder)
    ]


def read_ptbxl(request: Request) -> list[RestingRecord]:
    """List the 100 Hz records of PTB-XL. They are downloaded if they are absent.

    Parameters
    ----------
    request : physioprior.datasets.request.Request
        `Request(data, subjects)`: the data folder as a `Path` (None for the default folders), and
        optionally the patients, by `patient_id`.

    Returns
    -------
    list of RestingRecord
        Sorted by name. A patient may have several records.
    """
    folder = locate_ptbxl(request)
    table = folder / _PTBXL_TABLE
    records = list(_read_ptbxl_table(table) if table.is_file() else _read_ptbxl_headers(folder))
    patients = set(request.choose("patient", (r.patient for r in records), folder))
    return sorted((r for r in records if r.patient in patients), key=lambda r: r.record.name)


def _findings(codes: Iterable[str]) -> frozenset[str]:
    return frozenset(_FINDING_OF[code] for code in map(str.strip, codes) if code in _FINDING_OF)


def _header_field(record: Path, name: str) -> str:
    for comment in header_comments(record):
        if comment.startswith(f"{name}:"):
            return comment.partition(":")[2].strip()
    raise InputError(f"{record}.hea has no line '#{name}:'. {_REMEDY}")


def _read_ptbxl_headers(folder: Path) -> Iterator[RestingRecord]:
    for record in {path.with_suffix("") for path in folder.glob("*_lr.*")}:
        codes = _header_field(record, "Codes").split(",")
        patient = normalise_id(_header_field(record, "Patient"))
        yield RestingRecord(record, patient, _findings(codes))


def _read_ptbxl_table(table: Path) -> Iterator[RestingRecord]:
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = list(csv.DictReader(file))
    if not rows:
        raise InputError(f"{table} lists no record. {_REMEDY}")
    for number, row in enumerate(rows, start=2):
        path, patient, codes = map(row.get, ("filename_lr", "patient_id", "scp_codes"))
        if not (path and patient and codes):
            raise InputError(
                f"Row {number} of {table} lacks filename_lr, patient_id or scp_codes. {_REMEDY}"
            )
        # Likelihoods are ignored: rhythm statements have 0, which means unknown.
        statements = re.findall(r"'([^']+)':", codes)
        yield RestingRecord(table.parent / path, normalise_id(patient), _findings(statements))


def locate_chapman(request: Request) -> Path:
    instructions = partial(_instructions, "chapman", _CHAPMAN_RELEASE, "WFDBRecords")
    fetch = partial(download_physionet_matching, _CHAPMAN_RELEASE, _is_chapman, megabytes=1200)
    return find_or_download(request, "chapman", _find_chapman, instructions, fetch)


def locate_ptbxl(request: Request) -> Path:
    instructions = partial(_instructions, "ptbxl", _PTBXL_RELEASE, f"{_PTBXL_TABLE} and records100")
    is_wanted = re.compile(rf"{_PTBXL_TABLE}|records100/\d+/\d+_lr\.(hea|dat)").fullmatch
    fetch = partial(download_physionet_matching, _PTBXL_RELEASE, is_wanted, megabytes=530)
    return find_or_download(request, "ptbxl", _find_ptbxl, instructions, fetch)


def _is_chapman(path: str) -> bool:
    match = re.fullmatch(r"(?:\w+/)*JS(\d{5})\.(?:hea|mat|dat)", path)
    return match is not None and int(match[1]) <= _CHAPMAN_LAST and int(match[1]) != _CHAPMAN_BAD


def _chapman_files(folder: Path) -> Iterator[Path]:
    """The files may lie in the folder itself, or as in ecg-arrhythmia or challenge-2021."""
    patterns = ("JS*", "WFDBRecords/*/*/JS*", "g[0-9]*/JS*")
    return (path for pattern in patterns for path in folder.glob(pattern) if _is_chapman(path.name))


def _candidates(root: Path, name: str, *releases: str) -> list[Path]:
    """List the folders in which our download, wget or unzip puts a PhysioNet project."""
    mirrored = (root / top / release for release in releases for top in (".", "files"))
    return [root, root / name, *mirrored]


def _find_chapman(root: Path) -> Path | None:
    tops = _candidates(root, "chapman", _CHAPMAN_RELEASE, _CHAPMAN_ZIP, "challenge-2021/1.0.3")
    folders = (top / inner for top in tops for inner in (".", "training/chapman_shaoxing"))
    return next((folder for folder in folders if any(_chapman_files(folder))), None)


def _find_ptbxl(root: Path) -> Path | None:
    folders = _candidates(root, "ptbxl", _PTBXL_RELEASE, _PTBXL_ZIP)
    return next((f for f in folders if (f / _PTBXL_TABLE).is_file() or any(f.glob("*_lr.*"))), None)


def _instructions(name: str, release: str, content: str, root: Path) -> str:
    return (
        f"Fetch {content} from https://physionet.org/content/{release}/ into {root / name}, or "
        "point --data at a copy."
    )
