"""The recordings that the shipped networks learn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import wfdb
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal, stats

from physioprior.datasets import cinc2015, cinc2017, twelve_lead
from physioprior.datasets.holters import CUDB, QTDB, SVDB, VFDB, patient_of
from physioprior.datasets.mitdb import MITDB, PACED, load_noise
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import Database, read_ecg_leads
from physioprior.evaluation.protocols import DS1
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.formats.wfdb_records import read_beats, read_signals
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.ecg import AAMI
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import BAND, SFREQ, Lead, true_runs
from pinnac.recipe import rhythm_labels
from pinnac.recipe.record import Record

THIRDS = 3

_FAST_CODES = ("VFL", "VF", "VFIB")
_DOUBTFUL_CODES = ("VT", "VER", "HGEA", "ASYS")  # in vfdb, they may be fast activity too
_BEFORE_ALARM = 60.0  # seconds that are read


@dataclass(frozen=True, eq=False)
class Corpus:
    annotated: list[Record]  # DS1, svdb and qtdb
    paced: list[Record]  # of MIT-BIH
    strips: list[Record]  # cinc2017
    ventricular: list[Record]  # vfdb and cudb
    alarms: list[Record]  # cinc2015
    twelve_lead: list[Record]  # Chapman-Shaoxing and PTB-XL
    noise: Noise


def in_third(names: Sequence[str], third: int | None) -> list[str]:
    """The records of every third patient, from the ``third``-th on."""
    patients = list(dict.fromkeys(map(patient_of, names)))
    chosen = set(patients[third - 1 :: THIRDS] if third else ())
    return [name for name in names if patient_of(name) in chosen]


def read_corpus(data: Path | None, without: int | None) -> Corpus:
    """All but DS2, and but the third ``without`` of each of the other databases."""
    request = Request(data, None, EpochSpec())

    def kept(names: Sequence[str]) -> set[str]:
        return set(names) - set(in_third(names, without))

    def paths(database: Database) -> list[Path]:
        folder = database.locate(request, None)
        return [folder / name for name in sorted(kept(database.present(folder)))]

    mitdb, handheld = MITDB.locate(request, None), cinc2017.locate(request)
    classes, noise = cinc2017.read_rhythms(handheld), load_noise(request).for_training()
    filtered = {kind: _filtered(record, noise.sfreq) for kind, record in noise.records.items()}
    alarms = cinc2015.read_alarms(request)
    alarm_names = kept([alarm.record.name for alarm in alarms])
    resting = []
    for records in (twelve_lead.read_chapman(request), twelve_lead.read_ptbxl(request)):
        patients = kept([record.patient for record in records])
        resting += [_twelve_lead(record) for record in records if record.patient in patients]
    return Corpus(
        [*map(_annotated, [*(mitdb / name for name in DS1.split()), *paths(SVDB), *paths(QTDB)])],
        [_annotated(mitdb / name) for name in PACED],
        [_strip(handheld / name, classes[name]) for name in sorted(kept(list(classes)))],
        [*map(_with_rhythm_marks, paths(VFDB)), *map(_with_fast_activity, paths(CUDB))],
        [_alarm(alarm) for alarm in alarms if alarm.record.name in alarm_names],
        resting,
        Noise({kind: np.nan_to_num(record) for kind, record in filtered.items()}, SFREQ),
    )


def _filtered(signals: Float32Array, sfreq: float) -> Float32Array:
    return np.array([Lead("", lead, sfreq).conditioned(SFREQ, BAND).signal for lead in signals])


def _ecg_leads(path: Path) -> Float32Array:
    """Of a record that may have other signals, or invalid samples."""
    return _filtered(*read_ecg_leads(path)[:2])


def _rhythm_marks(path: Path, seconds: float) -> list[rhythm_labels.RhythmMark]:
    marks = wfdb.rdann(str(path), "atr")
    changes = [n for n, symbol in enumerate(marks.symbol) if symbol == "+"]
    edges = np.r_[marks.sample[changes] / marks.fs, seconds].tolist()
    codes = [marks.aux_note[n].strip("(\0") for n in changes]
    return list(zip(edges[:-1], edges[1:], codes, strict=True))


def _spans_of(marks: Sequence[rhythm_labels.RhythmMark], codes: Sequence[str]) -> Float64Array:
    return np.reshape([(start, end) for start, end, code in marks if code in codes], (-1, 2))


def _annotated(path: Path) -> Record:
    signals, sfreq, _ = read_signals(path)
    peaks, symbols = read_beats(path, signals.shape[1], sfreq)
    marks, rhythms = wfdb.rdann(str(path), "atr"), _rhythm_marks(path, signals.shape[1] / sfreq)
    record = Record(
        path.name,
        _filtered(signals, sfreq),
        peaks / sfreq,
        np.array([AAMI.get(symbol, "Q") for symbol in symbols]),
        marks.sample[np.isin(marks.symbol, ["|", "~", "x"])] / sfreq,
        fast=_spans_of(rhythms, _FAST_CODES),
    )
    if path.name in MITDB.records:
        rhythm_labels.from_rhythm_marks(record, rhythms)
    elif path.name in SVDB.records:
        rhythm_labels.from_steady_beats(record)
    else:
        record.label(0, record.seconds, "sinus")
    rhythm_labels.from_ectopic_runs(record)
    return record


def _strip(path: Path, strip_class: str) -> Record:
    record = Record(path.name, _filtered(*read_signals(path)[:2]), strip_class=strip_class)
    rhythm_labels.from_strip_class(record)
    return record


def _with_rhythm_marks(path: Path) -> Record:
    leads = _ecg_leads(path)
    marks = _rhythm_marks(path, leads.shape[1] / SFREQ)
    after_fast = [
        (start, end)
        for (*_, before), (start, end, code) in pairwise(marks)
        if code == "NOISE" and before in (*_FAST_CODES, *_DOUBTFUL_CODES)
    ]
    doubtful = np.r_[_spans_of(marks, _DOUBTFUL_CODES), np.reshape(after_fast, (-1, 2))]
    record = Record(path.name, leads, fast=_spans_of(marks, _FAST_CODES), doubtful=doubtful)
    rhythm_labels.from_rhythm_marks(record, marks)
    return record


def _with_fast_activity(path: Path) -> Record:
    """Model-labelled: 4 s that one wave of 3 to 9 Hz fills. Around those, nothing is known."""
    leads, size, step = _ecg_leads(path), round(4 * SFREQ), round(SFREQ / 2)
    windows = sliding_window_view(np.nan_to_num(leads[0]), size)[::step]
    windows = windows + np.linspace(0, 1e-4, size)  # a flat one has no kurtosis
    power = np.abs(np.fft.rfft(windows * np.hanning(size))) ** 2
    hertz = np.fft.rfftfreq(size, 1 / SFREQ)
    peak = hertz[power.argmax(axis=1), None]
    share = (power * ((0.7 * peak < hertz) & (hertz < 1.4 * peak))).sum(axis=1) / power.sum(axis=1)
    is_fast = (np.abs(peak[:, 0] - 6) <= 3) & (share > 0.6) & (stats.kurtosis(windows, 1) < 0.2)
    fast = true_runs(ndimage.binary_closing(is_fast, np.ones(14)), 2) / 2 + [1, 2.5]
    edges = np.r_[fast[0, 0] - 45 if len(fast) else 0, fast.ravel(), leads.shape[1] / SFREQ]
    record = Record(path.name, leads, fast=fast, doubtful=edges.reshape(-1, 2))
    for start, end in fast:
        record.label(start, end, "ventricular")
    return record


def _alarm(alarm: cinc2015.Alarm) -> Record:
    start, stop = (round(time * SFREQ) for time in (alarm.time_s - _BEFORE_ALARM, alarm.time_s))
    doubtful = np.reshape([(0, _BEFORE_ALARM)] * alarm.is_true, (-1, 2))
    record = Record(alarm.record.name, _ecg_leads(alarm.record)[:, start:stop], doubtful=doubtful)
    rhythm_labels.from_alarm(record, alarm.is_true)
    return record


def _twelve_lead(resting: twelve_lead.RestingRecord) -> Record:
    """Model-labelled: the beats lie where the QRS band has most energy over all leads."""
    leads = _ecg_leads(resting.record)
    qrs_band = butterworth(2, SFREQ, 7, 28)
    energy = sum(qrs_band.filtfilt(np.nan_to_num(lead)) ** 2 for lead in leads)
    size = np.sqrt(ndimage.gaussian_filter1d(energy, 0.025 * SFREQ))
    lowest = np.quantile(size, 0.2) + 0.33 * (np.quantile(size, 0.97) - np.quantile(size, 0.2))
    peaks = signal.find_peaks(size, lowest, distance=0.24 * SFREQ)[0]
    record = Record(resting.record.name, leads, peaks / SFREQ, np.full(len(peaks), "N"))
    rhythm_labels.from_findings(record, resting.findings)
    return record
