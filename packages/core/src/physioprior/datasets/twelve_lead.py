"""Resting twelve-lead ECGs of 10 s: Chapman-Shaoxing and PTB-XL, with findings in common terms."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from physioprior._utils.errors import InputError
from physioprior.datasets.downloads import find_or_download
from physioprior.datasets.downloads.physionet import download_physionet_matching
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import header_comments
from physioprior.signals.identifiers import identifier, select

# Finding → Chapman's SNOMED CT codes, and PTB-XL's SCP-ECG statements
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

_CHAPMAN, _PTBXL = ("ecg-arrhythmia", "1.0.0"), ("ptb-xl", "1.0.3")  # project and version
_LAST_OF_CHAPMAN = 10646  # later numbers are Ningbo's, where AF is never coded
_MALFORMED = 1052  # in ecg-arrhythmia, the first two lines of its header are run together
_CHAPMAN_ZIP = "a-large-scale-12-lead-electrocardiogram-database-for-arrhythmia-study-1.0.0"
_PTBXL_ZIP = "ptb-xl-a-large-publicly-available-electrocardiography-dataset-1.0.3"
_PTBXL_TABLE = "ptbxl_database.csv"
_AGAIN = "Copy or download it again."


@dataclass(frozen=True)
class RestingRecord:
    record: Path  # without a suffix
    patient: str
    findings: frozenset[str]  # keys of FINDINGS


def read_chapman(request: Request) -> list[RestingRecord]:
    """Sorted by name. Each record is of a different patient."""
    folder = locate_chapman(request)
    paths = {path.stem: path.with_suffix("") for path in _chapman_files(folder)}
    names = select("record", request.subjects, paths, str(folder))
    return [
        RestingRecord(paths[name], name, _findings(_header_field(paths[name], "Dx").split(",")))
        for name in names
    ]


def read_ptbxl(request: Request) -> list[RestingRecord]:
    """The records at 100 Hz, sorted by name. ``request.subjects`` are patients."""
    folder = locate_ptbxl(request)
    table = folder / _PTBXL_TABLE
    records = list(_from_table(table) if table.is_file() else _from_headers(folder))
    patients = set(select("patient", request.subjects, (r.patient for r in records), str(folder)))
    return sorted((r for r in records if r.patient in patients), key=lambda r: r.record.name)


def _findings(codes: Iterable[str]) -> frozenset[str]:
    return frozenset(_FINDING_OF[code] for code in map(str.strip, codes) if code in _FINDING_OF)


def _header_field(record: Path, name: str) -> str:
    for comment in header_comments(record):
        if comment.startswith(f"{name}:"):
            return comment.partition(":")[2].strip()
    raise InputError(f"{record}.hea has no line '#{name}:'. {_AGAIN}")


def _from_headers(folder: Path) -> Iterator[RestingRecord]:
    for record in {path.with_suffix("") for path in folder.glob("*_lr.*")}:
        codes = _header_field(record, "Codes").split(",")
        yield RestingRecord(record, identifier(_header_field(record, "Patient")), _findings(codes))


def _from_table(table: Path) -> Iterator[RestingRecord]:
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows: list[Mapping[str, str]] = list(csv.DictReader(file))
    if not rows:
        raise InputError(f"{table} lists no record. {_AGAIN}")
    for number, row in enumerate(rows, start=2):
        path, patient, codes = map(row.get, ("filename_lr", "patient_id", "scp_codes"))
        if not (path and patient and codes):
            raise InputError(
                f"Row {number} of {table} lacks filename_lr, patient_id or scp_codes. {_AGAIN}"
            )
        # Likelihoods are ignored: rhythm statements have 0, which means unknown.
        statements = re.findall(r"'([^']+)':", codes)
        yield RestingRecord(table.parent / path, identifier(patient), _findings(statements))


def _is_chapman(path: str) -> bool:
    match = re.fullmatch(r"(?:\w+/)*JS(\d{5})\.(?:hea|mat|dat)", path)
    return match is not None and int(match[1]) <= _LAST_OF_CHAPMAN and int(match[1]) != _MALFORMED


def _chapman_files(folder: Path) -> Iterator[Path]:
    """In the folder itself, or as ecg-arrhythmia or challenge-2021 arranges them."""
    patterns = ("JS*", "WFDBRecords/*/*/JS*", "g[0-9]*/JS*")
    return (path for pattern in patterns for path in folder.glob(pattern) if _is_chapman(path.name))


def _places(root: Path, name: str, *projects: str) -> list[Path]:
    """Where our download, wget or unzip puts a project."""
    mirrored = (root / top / project for project in projects for top in (".", "files"))
    return [root, root / name, *mirrored]


def _find_chapman(root: Path) -> Path | None:
    places = _places(root, "chapman", "/".join(_CHAPMAN), _CHAPMAN_ZIP, "challenge-2021/1.0.3")
    folders = (place / inner for place in places for inner in (".", "training/chapman_shaoxing"))
    return next((folder for folder in folders if any(_chapman_files(folder))), None)


def _find_ptbxl(root: Path) -> Path | None:
    for folder in _places(root, "ptbxl", "/".join(_PTBXL), _PTBXL_ZIP):
        if (folder / _PTBXL_TABLE).is_file() or any(folder.glob("*_lr.*")):
            return folder
    return None


def _layout(name: str, project: tuple[str, str], content: str, root: Path) -> str:
    return (
        f"Fetch {content} from https://physionet.org/content/{'/'.join(project)}/ into "
        f"{root / name}, or point --data at a copy."
    )


def locate_chapman(request: Request) -> Path:
    layout = partial(_layout, "chapman", _CHAPMAN, "WFDBRecords")
    fetch = partial(download_physionet_matching, *_CHAPMAN, _is_chapman, megabytes=1200)
    return find_or_download(request, "chapman", _find_chapman, layout, fetch)


def locate_ptbxl(request: Request) -> Path:
    layout = partial(_layout, "ptbxl", _PTBXL, f"{_PTBXL_TABLE} and records100")
    is_wanted = re.compile(rf"{_PTBXL_TABLE}|records100/\d+/\d+_lr\.(hea|dat)").fullmatch
    fetch = partial(download_physionet_matching, *_PTBXL, is_wanted, megabytes=530)
    return find_or_download(request, "ptbxl", _find_ptbxl, layout, fetch)
