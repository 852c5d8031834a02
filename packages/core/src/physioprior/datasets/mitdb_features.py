"""MIT-BIH as 32 features per beat: read from Sakib's public table, or else computed.

The table's author gives the columns but no code. We locate each wave as the extreme of a fixed
window near the R peak, so computed values differ from those in the public file.
"""

import warnings
from pathlib import Path

import numpy as np
from scipy import signal

from physioprior._utils.errors import InputError, format_list
from physioprior.datasets import mitdb
from physioprior.datasets.request import Request
from physioprior.io.text.small_table import TextTable
from physioprior.signals.arrays import Float32Array, Float64Array, IndexArray
from physioprior.signals.beats import Beats, concatenate_beats
from physioprior.signals.ecg import AAMI, Ecg
from physioprior.signals.identifiers import normalise_id

FILE_NAME = "MIT-BIH Arrhythmia Database.csv"
_LEAD_COLUMNS = (
    *("pre-RR", "post-RR", "pPeak", "tPeak", "rPeak", "sPeak", "qPeak"),
    *("qrs_interval", "pq_interval", "qt_interval", "st_interval"),
    *(f"qrs_morph{number}" for number in range(5)),
)
COLUMNS = tuple(f"{lead}_{name}" for lead in (0, 1) for name in _LEAD_COLUMNS)
_CLASSES = {"N": "N", "SVEB": "S", "S": "S", "VEB": "V", "V": "V", "F": "F", "Q": "Q"}


def locate(request: Request) -> Path:
    return _find_table(request) or mitdb.locate(request)


def load(request: Request) -> Beats:
    path = _find_table(request)
    if path is None:
        records = mitdb.read_records(request, skip_paced=True)
        return concatenate_beats([compute_features(record) for record in records])
    warnings.warn(f"The features are read from {path.name}, and not computed.", stacklevel=2)
    table = TextTable(path, ("record", "type", *COLUMNS))
    types = [text.upper() for text in table.texts("type")]
    if unknown := sorted(set(types) - set(_CLASSES)):
        names = format_list(map(repr, unknown), 5)
        raise InputError(f"{path} has the beat type {names}. Use N, SVEB, VEB, F or Q.")
    labels = np.array([_CLASSES[text] for text in types])
    subjects = np.array([normalise_id(text) for text in table.texts("record")])
    beats = Beats(np.column_stack([table.numbers(n) for n in COLUMNS]), None, labels, subjects)
    return beats[np.isin(subjects, request.choose("record", subjects, path))]


def _find_table(request: Request) -> Path | None:
    """`--data` may also be the file itself, under any name."""
    locations = (".", FILE_NAME, f"mitdb-features/{FILE_NAME}")
    paths = (root / location for root in request.search_folders() for location in locations)
    return next(filter(Path.is_file, paths), None)


def compute_features(ecg: Ecg) -> Beats:
    """Compute a row for each beat of an AAMI class. The last beat has no post-RR, and no row."""
    if len(ecg.signals) < 2:
        raise InputError(
            f"Record {ecg.name} has one lead, and the feature table needs two. Leave it out with "
            "--subjects."
        )
    keep = np.isin(ecg.symbols, list(AAMI))
    keep[-1] = False
    rows = np.concatenate([_lead_features(ecg, lead) for lead in ecg.signals[:2]], axis=1)
    return ecg.as_beats(rows[keep].astype(np.float32), None, keep, AAMI)


def _lead_features(ecg: Ecg, lead: Float32Array) -> Float64Array:
    """Return (beats, 16), with amplitudes in mV and intervals in samples."""
    sos = signal.butter(2, (0.5, 40), "bandpass", fs=ecg.sfreq, output="sos")
    filtered = signal.sosfiltfilt(sos, lead)

    def find_wave(origin: IndexArray, start: float, end: float, sign: int) -> IndexArray:
        """The sample of the extreme from `start` to `end` seconds after each `origin`."""
        offsets = np.arange(round(start * ecg.sfreq), round(end * ecg.sfreq) + 1)
        window = np.clip(origin[:, None] + offsets, 0, len(filtered) - 1)
        return window[np.arange(len(window)), (sign * filtered[window]).argmax(axis=1)]

    # The search windows are heuristics.
    r = find_wave(ecg.peaks, -0.03, 0.03, +1)
    q, s = find_wave(r, -0.08, 0, -1), find_wave(r, 0, 0.10, -1)
    p, t = find_wave(q, -0.20, -0.01, +1), find_wave(s, 0.04, 0.35, +1)
    qrs_points = np.linspace(q, s, 5, endpoint=False).round().astype(int)  # (5, beats)
    rr_intervals = np.round(ecg.intervals() * ecg.sfreq)
    amplitudes = filtered[np.stack([p, t, r, s, q])]
    durations = (s - q, q - p, t - p, t - s)  # the table's "qt" runs from P to T
    return np.column_stack([rr_intervals, *amplitudes, *durations, *filtered[qrs_points]])
