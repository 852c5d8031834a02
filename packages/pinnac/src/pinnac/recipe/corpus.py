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
from physioprior.datasets.wfdb_database import WfdbDatabase, read_ecg_leads
from physioprior.evaluation.protocols import DS1
from physioprior.io.formats.wfdb_records import read_beats, read_signals
from physioprior.signals.arrays import Float32Array, Float64Array
from physioprior.signals.ecg import AAMI
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import BAND, SFREQ, Lead, true_runs
from pinnac.recipe import rhythm_labels
from pinnac.recipe.record import Record

THIRDS = 3

# WFDB rhythm codes
_VF_CODES = ("VFL", "VF", "VFIB")  # ventricular flutter and fibrillation
_UNCERTAIN_CODES = ("VT", "VER", "HGEA", "ASYS")  # in vfdb, these may hold flutter or fibrillation
_SECONDS_BEFORE_ALARM = 60.0  # that are read


@dataclass(frozen=True, eq=False)
class Corpus:
    annotated: list[Record]  # DS1, svdb and qtdb
    paced: list[Record]  # of MIT-BIH
    strips: list[Record]  # cinc2017
    ventricular: list[Record]  # vfdb and cudb
    alarms: list[Record]  # cinc2015
    twelve_lead: list[Record]  # Chapman-Shaoxing and PTB-XL
    noise: Noise


def records_in_third(names: Sequence[str], third: int | None) -> list[str]:
    """The records of every third patient, from number ``third`` (1 to 3) on. None gives none."""
    patients = list(dict.fromkeys(map(patient_of, names)))
    chosen = set(patients[third - 1 :: THIRDS] if third else ())
    return [name for name in names if patient_of(name) in chosen]


def read_corpus(data: Path | None, without: int | None) -> Corpus:
    """Read the databases, without DS2, and without the third ``without`` of all but MIT-BIH."""
    request = Request(data)

    def kept(names: Sequence[str]) -> set[str]:
        return set(names) - set(records_in_third(names, without))

    def paths(database: WfdbDatabase) -> list[Path]:
        folder = database.locate(request, None)
        return [folder / name for name in sorted(kept(database.available_records(folder)))]

    mitdb_folder = MITDB.locate(request, None)
    strip_folder = cinc2017.locate(request)
    strip_classes = cinc2017.read_rhythms(strip_folder)
    noise = load_noise(request).for_training()
    noise_records = {
        kind: np.nan_to_num(_filter_leads(record, noise.sfreq))
        for kind, record in noise.records.items()
    }
    alarms = cinc2015.read_alarms(request)
    alarm_names = kept([alarm.record.name for alarm in alarms])
    resting = []
    for records in (twelve_lead.read_chapman(request), twelve_lead.read_ptbxl(request)):
        patients = kept([record.patient for record in records])
        resting += [_read_twelve_lead(record) for record in records if record.patient in patients]
    annotated_paths = [*(mitdb_folder / name for name in DS1.split()), *paths(SVDB), *paths(QTDB)]
    return Corpus(
        annotated=[_read_annotated(path) for path in annotated_paths],
        paced=[_read_annotated(mitdb_folder / name) for name in PACED],
        strips=[
            _read_strip(strip_folder / name, strip_classes[name])
            for name in sorted(kept(list(strip_classes)))
        ],
        ventricular=[*map(_read_vfdb, paths(VFDB)), *map(_read_cudb, paths(CUDB))],
        alarms=[_read_alarm(alarm) for alarm in alarms if alarm.record.name in alarm_names],
        twelve_lead=resting,
        noise=Noise(noise_records, SFREQ),
    )


def _filter_leads(signals: Float32Array, sfreq: float) -> Float32Array:
    return np.array([Lead("", lead, sfreq).preprocess(SFREQ, BAND).signal for lead in signals])


def _read_filtered_leads(path: Path) -> Float32Array:
    """The ECG leads of a record that may have other signals, or invalid samples."""
    return _filter_leads(*read_ecg_leads(path)[:2])


def _read_rhythm_marks(path: Path, seconds: float) -> list[rhythm_labels.RhythmMark]:
    marks = wfdb.rdann(str(path), "atr")
    changes = [n for n, symbol in enumerate(marks.symbol) if symbol == "+"]
    edges = np.r_[marks.sample[changes] / marks.fs, seconds].tolist()
    codes = [marks.aux_note[n].strip("(\0") for n in changes]
    return list(zip(edges[:-1], edges[1:], codes, strict=True))


def _spans_of(marks: Sequence[rhythm_labels.RhythmMark], codes: Sequence[str]) -> Float64Array:
    return np.reshape([(start, end) for start, end, code in marks if code in codes], (-1, 2))


def _read_annotated(path: Path) -> Record:
    signals, sfreq, _ = read_signals(path)
    peaks, symbols = read_beats(path, signals.shape[1], sfreq)
    annotations = wfdb.rdann(str(path), "atr")
    # An isolated artefact, a change in signal quality, or a P wave that was not conducted
    is_artefact = np.isin(annotations.symbol, ["|", "~", "x"])
    rhythms = _read_rhythm_marks(path, signals.shape[1] / sfreq)
    record = Record(
        path.name,
        _filter_leads(signals, sfreq),
        onsets=peaks / sfreq,
        labels=np.array([AAMI.get(symbol, "Q") for symbol in symbols]),
        artefact_times=annotations.sample[is_artefact] / sfreq,
        vf_spans=_spans_of(rhythms, _VF_CODES),
    )
    if path.name in MITDB.records:
        rhythm_labels.label_rhythm_marks(record, rhythms)
    elif path.name in SVDB.records:
        rhythm_labels.label_steady_beats(record)
    else:
        record.label(0, record.seconds, "sinus")
    rhythm_labels.label_ectopic_runs(record)
    return record


def _read_strip(path: Path, strip_class: str) -> Record:
    record = Record(path.name, _filter_leads(*read_signals(path)[:2]), strip_class=strip_class)
    rhythm_labels.label_strip(record)
    return record


def _read_vfdb(path: Path) -> Record:
    leads = _read_filtered_leads(path)
    marks = _read_rhythm_marks(path, leads.shape[1] / SFREQ)
    noise_after_vf = [
        (start, end)
        for (*_, previous), (start, end, code) in pairwise(marks)
        if code == "NOISE" and previous in (*_VF_CODES, *_UNCERTAIN_CODES)
    ]
    uncertain_spans = np.r_[_spans_of(marks, _UNCERTAIN_CODES), np.reshape(noise_after_vf, (-1, 2))]
    record = Record(
        path.name, leads, vf_spans=_spans_of(marks, _VF_CODES), uncertain_spans=uncertain_spans
    )
    rhythm_labels.label_rhythm_marks(record, marks)
    return record


def _find_vf_spans(lead: Float32Array) -> Float64Array:
    """Spans (spans, 2) in seconds, made of 4 s windows that one wave of 3 to 9 Hz fills."""
    size, step = round(4 * SFREQ), round(SFREQ / 2)
    ramp = np.linspace(0, 1e-4, size)  # a flat window has no kurtosis
    windows = sliding_window_view(np.nan_to_num(lead), size)[::step] + ramp
    power = np.abs(np.fft.rfft(windows * np.hanning(size))) ** 2
    frequencies = np.fft.rfftfreq(size, 1 / SFREQ)
    peak = frequencies[power.argmax(axis=1), None]
    is_near_peak = (0.7 * peak < frequencies) & (frequencies < 1.4 * peak)
    peak_share = (power * is_near_peak).sum(axis=1) / power.sum(axis=1)
    is_vf = (np.abs(peak[:, 0] - 6) <= 3) & (peak_share > 0.6) & (stats.kurtosis(windows, 1) < 0.2)
    window_runs = true_runs(ndimage.binary_closing(is_vf, np.ones(14)), 2)
    return window_runs / 2 + [1, 2.5]  # without the outer second of the first and last window


def _read_cudb(path: Path) -> Record:
    """Model-labelled by ``_find_vf_spans``. The rest is uncertain, from 45 s before the first."""
    leads = _read_filtered_leads(path)
    vf_spans = _find_vf_spans(leads[0])
    uncertain_from = vf_spans[0, 0] - 45 if len(vf_spans) else 0
    edges = np.r_[uncertain_from, vf_spans.ravel(), leads.shape[1] / SFREQ]
    record = Record(path.name, leads, vf_spans=vf_spans, uncertain_spans=edges.reshape(-1, 2))
    for start, end in vf_spans:
        record.label(start, end, "ventricular")
    return record


def _read_alarm(alarm: cinc2015.Alarm) -> Record:
    start = round((alarm.time_s - _SECONDS_BEFORE_ALARM) * SFREQ)
    stop = round(alarm.time_s * SFREQ)
    leads = _read_filtered_leads(alarm.record)[:, start:stop]
    uncertain_spans = np.reshape([(0, _SECONDS_BEFORE_ALARM)] if alarm.is_true else [], (-1, 2))
    record = Record(alarm.record.name, leads, uncertain_spans=uncertain_spans)
    rhythm_labels.label_alarm(record, alarm.is_true)
    return record


def _read_twelve_lead(resting: twelve_lead.RestingRecord) -> Record:
    """Model-labelled: the beats lie where the QRS band has most energy over all leads."""
    leads = _read_filtered_leads(resting.record)
    qrs_band = butterworth(2, SFREQ, 7, 28)
    energy = sum(qrs_band.filtfilt(np.nan_to_num(lead)) ** 2 for lead in leads)
    envelope = np.sqrt(ndimage.gaussian_filter1d(energy, 0.025 * SFREQ))
    floor, top = np.quantile(envelope, 0.2), np.quantile(envelope, 0.97)
    peaks, _ = signal.find_peaks(envelope, floor + 0.33 * (top - floor), distance=0.24 * SFREQ)
    record = Record(resting.record.name, leads, peaks / SFREQ, np.full(len(peaks), "N"))
    rhythm_labels.label_findings(record, resting.findings)
    return record
