"""The MIT-BIH Arrhythmia Database as beats, and its Noise Stress Test Database."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import WfdbDatabase
from physioprior.io.formats.wfdb_records import read_annotated_record, read_noise
from physioprior.signals.beats import Beats, concatenate_beats
from physioprior.signals.ecg import AAMI, Ecg
from physioprior.signals.processing.noise import NOISE_KINDS, Noise

_UNUSED_NUMBERS = {110, 120, 204, 206, 211, 216, 218, 224, 225, 226, 227, 229}
RECORDS = tuple(str(n) for n in (*range(100, 125), *range(200, 235)) if n not in _UNUSED_NUMBERS)
PACED = ("102", "104", "107", "217")
_LEADS = ("MLII", "V5")  # records 102 and 104 have no MLII, and 114 has it second
_FIVE_SYMBOLS = {symbol: symbol for symbol in "NLRVA"}

MITDB = WfdbDatabase("mitdb", "mit-bih-arrhythmia-database", RECORDS, megabytes=2)
NSTDB = WfdbDatabase("nstdb", "mit-bih-noise-stress-test-database", NOISE_KINDS, 2, ("dat", "hea"))


def locate(request: Request) -> Path:
    return MITDB.locate(request, request.subjects)


def load(request: Request) -> Beats:
    return extract_beats(read_records(request, skip_paced=request.form == "aami"), request.form)


def read_records(request: Request, *, skip_paced: bool) -> Iterator[Ecg]:
    """Read the requested records, one at a time."""
    folder = locate(request)
    names = request.choose("record", MITDB.available_records(folder), folder)
    if request.subjects is None and (absent := [name for name in RECORDS if name not in names]):
        warnings.warn(f"{folder} lacks the records {format_list(absent, 8)}.", stacklevel=2)
    kept = [name for name in names if not (skip_paced and name in PACED)]
    if not kept:
        raise InputError(
            f"Record {format_list(names)} is paced, and the AAMI classes leave paced records out. "
            "Choose other --subjects."
        )
    return (read_annotated_record(folder / name, _LEADS) for name in kept)


def extract_beats(records: Iterable[Ecg], form: str) -> Beats:
    """Join the beats of the records, in the AAMI classes or with the symbols N, L, R, V and A."""
    classes = AAMI if form == "aami" else _FIVE_SYMBOLS
    parts = {record.name: record.extract_beats(classes) for record in records}
    if not any(parts.values()):
        raise InputError(
            f"Record {format_list(parts)} holds no beat marked {format_list(classes)}. Choose "
            "other --subjects."
        )
    return concatenate_beats([beats for beats in parts.values() if beats])


def load_noise(request: Request) -> Noise:
    """Load `nstdb`, which may also lie beside the folder of MIT-BIH's records."""
    roots = request.search_folders()
    root_holds_records = any(roots[0].glob("*.atr"))
    records_folder = roots[0] if root_holds_records else MITDB.find(roots)
    if records_folder and not NSTDB.find(roots):
        parent = records_folder.resolve().parent
        if NSTDB.find([parent]) or root_holds_records:
            request = replace(request, data=parent)
    return read_noise(NSTDB.locate(request, None))
