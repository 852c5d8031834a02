"""PhysioNet's other databases of long ECGs, and their beats alone or joined with MIT-BIH's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from physioprior.datasets import mitdb
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import WfdbDatabase
from physioprior.evaluation.protocols import DATABASE_SEPARATOR, DS1, DS2
from physioprior.io.formats.wfdb_records import read_annotated_record
from physioprior.signals.beats import Beats, concatenate_beats

_SFREQ = 360.0  # MIT-BIH's rate
_SVDB_RECORDS = [str(n) for n in (*range(800, 813), *range(820, 830), *range(840, 895))]
_VFDB_RECORDS = [str(n) for n in (*range(418, 431), 602, 605, 607, 609, 610, 611, 612, 614, 615)]
_CUDB_RECORDS = [f"cu{n:02}" for n in range(1, 36)]
# Of the QT Database's 105 records, 28 are excerpts of mitdb or svdb, and 23 have no labelled beats.
_QTDB_RECORDS = (
    "301 302 306 307 308 310 14046 14157 14172 15814 16265 16272 16273 16420 16483 16539 16773 "
    "16786 16795 17152 17453 e0104 e0106 e0107 e0110 e0111 e0112 e0114 e0116 e0121 e0122 e0124 "
    "e0126 e0129 e0133 e0136 e0166 e0170 e0203 e0210 e0211 e0303 e0405 e0406 e0409 e0411 e0509 "
    "e0603 e0604 e0606 e0607 e0609 e0612 e0704"
)
_QTDB_SECONDS = 900  # the length of a record
_FIRST_RECORD_OF = {"sele0122": "sele0121", "sele0126": "sele0124", "sele0133": "sele0129"}

SVDB = WfdbDatabase("svdb", "mit-bih-supraventricular-arrhythmia-database", _SVDB_RECORDS, 0.7)
QTDB = WfdbDatabase("qtdb", "qt-database", [f"sel{name}" for name in _QTDB_RECORDS.split()], 0.7)
VFDB = WfdbDatabase("vfdb", "mit-bih-malignant-ventricular-ectopy-database", _VFDB_RECORDS, 1.6)
CUDB = WfdbDatabase(
    "cudb", "cu-ventricular-tachyarrhythmia-database", _CUDB_RECORDS, 0.2, ("dat", "hea")
)
_BEAT_DATABASES = {"mitdb": mitdb.MITDB, "svdb": SVDB, "qtdb": QTDB}

load_noise = mitdb.load_noise


def patient_of(record: str) -> str:
    """A patient with two records is named after the first."""
    return _FIRST_RECORD_OF.get(record, record)


def locate(request: Request) -> Path:
    return _BEAT_DATABASES[request.dataset].locate(request, request.subjects)


def load(request: Request) -> Beats:
    """Load the beats of the first lead at MIT-BIH's rate, in the AAMI classes."""
    if request.form == "across":
        return _load_with_others(replace(request, form="aami"))
    folder = locate(request)
    available = _BEAT_DATABASES[request.dataset].available_records(folder)
    parts = []
    for name in request.choose("record", available, folder):
        beats = mitdb.extract_beats([read_annotated_record(folder / name).resample(_SFREQ)], "aami")
        assert beats.onsets is not None
        # A patient's second record is placed after their first.
        onsets = beats.onsets + (_QTDB_SECONDS if name in _FIRST_RECORD_OF else 0)
        parts.append(replace(beats, subjects=np.full(len(beats), patient_of(name)), onsets=onsets))
    return concatenate_beats(parts)


def _load_with_others(request: Request) -> Beats:
    """Join the requested records, for testing, with the other two databases, for training."""
    parts = [_load_database(request, DS2)]
    if request.data is not None and request.data.resolve() == locate(request).resolve():
        request = replace(request, data=request.data.resolve().parent)  # the others lie beside it
    for name in _BEAT_DATABASES:
        if name != request.dataset:
            beats = _load_database(replace(request, dataset=name, subjects=None), DS1)
            assert beats.subjects is not None
            subjects = np.char.add(name + DATABASE_SEPARATOR, beats.subjects)
            parts.append(replace(beats, subjects=subjects))
    return concatenate_beats(parts)


def _load_database(request: Request, mitdb_split: str) -> Beats:
    """Of MIT-BIH, only the records in `mitdb_split` (DS1 or DS2) are loaded by default."""
    if request.dataset != "mitdb":
        return load(request)
    if request.subjects is None:
        available, records = mitdb.MITDB.available_records(locate(request)), mitdb_split.split()
        request = replace(request, subjects=[r for r in records if r in available] or records)
    return mitdb.load(request)
