"""The recordings that the shipped networks learn from, and what is known about each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import wfdb
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage, stats

from physioprior.datasets import cinc2017
from physioprior.datasets.holters import CUDB, QTDB, SVDB, patient_of
from physioprior.datasets.mitdb import MITDB, PACED, load_noise
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import Database
from physioprior.evaluation.protocols import DS1
from physioprior.files.cut import Cut
from physioprior.files.formats.wfdb_records import read_beats, read_signals
from physioprior.signals.arrays import Doubles, Floats
from physioprior.signals.ecg import AAMI
from physioprior.signals.processing.noise import Noise
from pinnac.ecg.files import read_lead
from pinnac.ecg.lead import BAND, SFREQ, Lead, runs

THIRDS = 3


def _no_spans() -> Doubles:
    return np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Record:
    """Times are in seconds, and spans (spans, 2) their starts and ends."""

    SFREQ: ClassVar[float] = SFREQ

    name: str
    leads: Floats  # (leads, samples), conditioned
    onsets: Doubles = field(default_factory=lambda: np.zeros(0))
    labels: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, str))
    artefacts: Doubles = field(default_factory=lambda: np.zeros(0))  # and changes of quality
    fibrillation: Doubles = field(default_factory=_no_spans)  # of the atria
    flutter: Doubles = field(default_factory=_no_spans)  # of the atria
    fast: Doubles = field(default_factory=_no_spans)
    doubtful: Doubles = field(default_factory=_no_spans)  # nothing is known there
    rhythm: str = ""  # of a strip

    @property
    def seconds(self) -> float:
        return float(self.leads.shape[1] / SFREQ)

    @property
    def names_rhythms(self) -> bool:
        """Whether it is free of fibrillation where none is marked."""
        return self.name not in SVDB.records


@dataclass(frozen=True, eq=False)
class Corpus:
    annotated: list[Record]  # DS1, svdb and qtdb
    paced: list[Record]
    strips: list[Record]  # cinc2017
    fibrillating: list[Record]  # cudb
    noise: Noise


def in_third(names: Sequence[str], third: int | None) -> list[str]:
    """The records of every third patient, from the ``third``-th on."""
    patients = list(dict.fromkeys(map(patient_of, names)))
    chosen = set(patients[third - 1 :: THIRDS] if third else ())
    return [name for name in names if patient_of(name) in chosen]


def read_corpus(data: Path | None, without: int | None) -> Corpus:
    """All but DS2, and but the third ``without`` of each of the other databases."""
    request = Request(data, None, Cut())

    def kept(names: Sequence[str]) -> list[str]:
        return sorted(set(names) - set(in_third(names, without)))

    def paths(database: Database) -> list[Path]:
        folder = database.locate(request, None)
        return [folder / name for name in kept(database.present(folder))]

    mitdb, handheld = MITDB.locate(request, None), cinc2017.locate(request)
    rhythms, noise = cinc2017.read_rhythms(handheld), load_noise(request).for_training()
    filtered = {kind: _conditioned(own, noise.sfreq) for kind, own in noise.records.items()}
    return Corpus(
        [*map(_annotated, [*(mitdb / name for name in DS1.split()), *paths(SVDB), *paths(QTDB)])],
        [_annotated(mitdb / name) for name in PACED],
        [replace(_single(handheld / name), rhythm=rhythms[name]) for name in kept(list(rhythms))],
        [_with_fast_activity(_single(path)) for path in paths(CUDB)],
        Noise({kind: np.nan_to_num(own) for kind, own in filtered.items()}, SFREQ),
    )


def _conditioned(signals: Floats, sfreq: float) -> Floats:
    return np.array([Lead("", own, sfreq).conditioned(SFREQ, BAND).signal for own in signals])


def _single(path: Path) -> Record:
    return Record(path.name, read_lead(path).conditioned(SFREQ, BAND).signal[None])


def rhythm_spans(record: Path, rhythm: str) -> Doubles:
    """Where the database's cardiologists name that rhythm, such as AFIB."""
    marks, header = wfdb.rdann(str(record), "atr"), wfdb.rdheader(str(record))
    changes = [n for n, symbol in enumerate(marks.symbol) if symbol == "+"]
    edges = np.r_[marks.sample[changes], header.sig_len] / header.fs
    is_it = [marks.aux_note[n].strip("(\0") == rhythm for n in changes]
    return np.c_[edges[:-1], edges[1:]][np.array(is_it, bool)]


def _annotated(path: Path) -> Record:
    signals, sfreq, _ = read_signals(path)
    peaks, symbols = read_beats(path, signals.shape[1], sfreq)
    marks = wfdb.rdann(str(path), "atr")
    return Record(
        path.name,
        _conditioned(signals, sfreq),
        peaks / sfreq,
        np.array([AAMI.get(symbol, "Q") for symbol in symbols]),
        marks.sample[np.isin(marks.symbol, ["|", "~", "x"])] / sfreq,
        fibrillation=rhythm_spans(path, "AFIB"),
        flutter=rhythm_spans(path, "AFL"),
        fast=rhythm_spans(path, "VFL"),
    )


def _with_fast_activity(record: Record) -> Record:
    """Model-labelled: 4 s that one wave of 3 to 9 Hz fills. Around those, nothing is known."""
    size, step = round(4 * SFREQ), round(SFREQ / 2)
    windows = sliding_window_view(np.nan_to_num(record.leads[0]), size)[::step]
    windows = windows + np.linspace(0, 1e-4, size)  # a flat one has no kurtosis
    power = np.abs(np.fft.rfft(windows * np.hanning(size))) ** 2
    hertz = np.fft.rfftfreq(size, 1 / SFREQ)
    peak = hertz[power.argmax(axis=1), None]
    share = (power * ((0.7 * peak < hertz) & (hertz < 1.4 * peak))).sum(axis=1) / power.sum(axis=1)
    is_fast = (np.abs(peak[:, 0] - 6) <= 3) & (share > 0.6) & (stats.kurtosis(windows, 1) < 0.2)
    fast = runs(ndimage.binary_closing(is_fast, np.ones(14)), 2) / 2 + [1, 2.5]
    edges = np.r_[fast[0, 0] - 45 if len(fast) else 0, fast.ravel(), record.seconds]
    return replace(record, fast=fast, doubtful=edges.reshape(-1, 2))
