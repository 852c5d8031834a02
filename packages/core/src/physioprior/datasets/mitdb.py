"""The MIT-BIH Arrhythmia Database as beats, and its Noise Stress Test Database."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import Database
from physioprior.io.formats.wfdb_records import read_annotated, read_noise
from physioprior.signals.beats import Beats, join_beats
from physioprior.signals.ecg import AAMI, FIVE_SYMBOLS, Ecg, no_beats_error
from physioprior.signals.identifiers import select
from physioprior.signals.processing.noise import KINDS, Noise

_UNUSED = {110, 120, 204, 206, 211, 216, 218, 224, 225, 226, 227, 229}
RECORDS = tuple(str(n) for n in (*range(100, 125), *range(200, 235)) if n not in _UNUSED)
PACED = ("102", "104", "107", "217")
LEADS = ("MLII", "V5")  # records 102 and 104 have no MLII, and 114 has it second

MITDB = Database("mitdb", "mit-bih-arrhythmia-database-1.0.0", RECORDS, ("dat", "atr", "hea"), 2)
NSTDB = Database("nstdb", "mit-bih-noise-stress-test-database-1.0.0", KINDS, ("dat", "hea"), 2)


def locate(request: Request) -> Path:
    return MITDB.locate(request, request.subjects)


def read_records(request: Request, without: Sequence[str] = ()) -> Iterator[Ecg]:
    """The records asked for, one at a time."""
    folder = locate(request)
    names = select("record", request.subjects, MITDB.present(folder), str(folder))
    if request.subjects is None and (absent := [r for r in RECORDS if r not in names]):
        warnings.warn(f"{folder} lacks the records {format_list(absent, 8)}.", stacklevel=2)
    if set(names) <= set(without):
        raise InputError(
            f"Record {format_list(names)} is paced, and the AAMI classes leave paced records out. "
            "Choose other --subjects."
        )
    return (read_annotated(folder / name, LEADS) for name in names if name not in without)


def cut_records(records: Iterable[Ecg], form: str) -> Beats:
    classes = AAMI if form == "aami" else FIVE_SYMBOLS
    parts = {record.name: record.beats(classes) for record in records}
    if not any(parts.values()):
        raise no_beats_error(list(parts), classes)
    return join_beats([beats for beats in parts.values() if beats])


def load(request: Request) -> Beats:
    return cut_records(read_records(request, PACED if request.form == "aami" else ()), request.form)


def load_noise(request: Request) -> Noise:
    """``nstdb`` may also lie beside the folder that ``--data`` names."""
    roots = request.folders()
    holds_records = any(roots[0].glob("*.atr"))
    beside = roots[0] if holds_records else MITDB.find(roots)
    if beside and not NSTDB.find(roots):
        above = beside.resolve().parent
        if NSTDB.find([above]) or holds_records:
            request = replace(request, data=above)
    return read_noise(NSTDB.locate(request, None))
