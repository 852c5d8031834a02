"""PhysioNet's Supraventricular Arrhythmia and QT databases as beats, and two of VT and VF."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from physioprior.datasets.mitdb import cut_records, load_noise
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import Database
from physioprior.io.formats.wfdb_records import read_annotated
from physioprior.signals.beats import Beats, join_beats
from physioprior.signals.identifiers import select

__all__ = ["load", "load_noise", "locate"]

# Of the QT Database's 105 records, 28 are cuts of mitdb or svdb, and 23 have no labelled beats.
_QT = (
    "301 302 306 307 308 310 14046 14157 14172 15814 16265 16272 16273 16420 16483 16539 16773 "
    "16786 16795 17152 17453 e0104 e0106 e0107 e0110 e0111 e0112 e0114 e0116 e0121 e0122 e0124 "
    "e0126 e0129 e0133 e0136 e0166 e0170 e0203 e0210 e0211 e0303 e0405 e0406 e0409 e0411 e0509 "
    "e0603 e0604 e0606 e0607 e0609 e0612 e0704"
)
_SAME_PATIENT = {"sele0122": "sele0121", "sele0126": "sele0124", "sele0133": "sele0129"}
_SFREQ, _QT_SECONDS = 360.0, 900
_LABELLED = ("dat", "atr", "hea")

SVDB = Database(
    "svdb",
    "mit-bih-supraventricular-arrhythmia-database-1.0.0",
    [str(n) for n in (*range(800, 813), *range(820, 830), *range(840, 895))],
    _LABELLED,
    0.7,
)
QTDB = Database("qtdb", "qt-database-1.0.0", [f"sel{name}" for name in _QT.split()], _LABELLED, 0.7)
CUDB = Database(
    "cudb",
    "cu-ventricular-tachyarrhythmia-database-1.0.0",
    [f"cu{n:02}" for n in range(1, 36)],
    ("dat", "hea"),
    0.2,
)
VFDB = Database(
    "vfdb",
    "mit-bih-malignant-ventricular-ectopy-database-1.0.0",
    [str(n) for n in (*range(418, 431), 602, 605, 607, 609, 610, 611, 612, 614, 615)],
    _LABELLED,
    1.6,
)
_DATABASES = {"svdb": SVDB, "qtdb": QTDB}


def patient_of(record: str) -> str:
    return _SAME_PATIENT.get(record, record)


def locate(request: Request) -> Path:
    return _DATABASES[request.dataset].locate(request, request.subjects)


def load(request: Request) -> Beats:
    """The first lead, at MIT-BIH's rate. A patient's second record follows their first."""
    database, folder = _DATABASES[request.dataset], locate(request)
    parts = []
    for name in select("record", request.subjects, database.present(folder), str(folder)):
        beats = cut_records([read_annotated(folder / name).at(_SFREQ)], "aami")
        assert beats.onsets is not None
        onsets = beats.onsets + _QT_SECONDS * (name in _SAME_PATIENT)
        parts.append(replace(beats, subjects=np.full(len(beats), patient_of(name)), onsets=onsets))
    return join_beats(parts)
