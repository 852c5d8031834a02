"""Cutting a lead into beats, in one way for training and for prediction, and labelling them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, counted
from physioprior.files.leads import SHORTEST
from physioprior.signals.arrays import Marks
from physioprior.signals.beats import Beats
from pinnac.classifier import PINNACClassifier
from pinnac.ecg.detection import Detection, Peaks, centred, detect
from pinnac.ecg.lead import BAND, Lead, runs

SFREQ, SAMPLES = 360.0, 200  # of the beats that ``pinnac fit`` trains on
DECLINED, NORMAL = "Q", "N"

_FEWEST = 4  # beats
_LEAST_OF_A_WINDOW = 0.75  # that must be recorded

Annotations = tuple[NDArray[np.float64], NDArray[np.str_]]  # times in seconds, and symbols


@dataclass(frozen=True, eq=False)
class Labelled:
    lead: Lead  # as the model read it
    onsets: NDArray[np.float64]  # of the R peaks, in seconds
    labels: NDArray[np.str_]
    probabilities: NDArray[np.float64]  # (beats, classes)
    unusable: NDArray[np.float64]  # (stretches, 2): start and end in seconds
    intervals: NDArray[np.float64]  # in seconds, between beats that no unusable time separates

    @property
    def unusable_seconds(self) -> float:
        return float(np.diff(self.unusable).sum())

    def only(self, beats: Marks) -> "Labelled":
        own = self.onsets[beats], self.labels[beats], self.probabilities[beats]
        return Labelled(self.lead, *own, self.unusable, self.intervals)


def label_beats(
    lead: Lead,
    model: PINNACClassifier,
    confidence: float,
    marked: NDArray[np.float64] | None = None,
) -> Labelled:
    """Detect and classify. ``marked`` gives the beats' times in place of the detector."""
    assert model.sfreq_ is not None
    lead = _conditioned(lead, model.sfreq_, model._recording.get("band"))
    found = detect(lead) if marked is None else _as_detection(lead, marked)
    if len(found.peaks) < _FEWEST:
        raise InputError(
            f"No heartbeats were found in {lead.name}: it is flat, noise, or another signal. Check "
            "the electrodes' contact and the sampling rate, or choose another with --lead."
        )
    beats, whole, joined = _cut(lead, found, model.n_features_in_)
    probabilities = model.predict_proba(beats)
    labels = model.classes_.astype(str)[probabilities.argmax(axis=1)]
    declined = (probabilities.max(axis=1) < confidence) | ~whole | found.noisy & (labels == NORMAL)
    onsets, unusable = found.peaks / lead.sfreq, runs(~found.usable, 1) / lead.sfreq
    labels = np.where(declined, DECLINED, labels)
    return Labelled(lead, onsets, labels, probabilities, unusable, np.diff(onsets)[joined])


def training_beats(
    lead: Lead, annotations: Annotations, classes: Mapping[str, str], patient: str
) -> Beats:
    """The annotated beats whose symbols are in ``classes``."""
    lead, symbols = _conditioned(lead, SFREQ, BAND), annotations[1]
    found = _as_detection(lead, annotations[0])
    beats, whole, _ = _cut(lead, found, SAMPLES)
    kept = whole & np.isin(symbols, list(classes))
    if kept.sum() < _FEWEST:
        raise InputError(
            f"It has {counted(kept.sum(), 'usable beat')} marked {', '.join(classes)}. Leave it "
            "out, or name its symbols with --events."
        )
    labels = np.array([classes[symbol] for symbol in symbols[kept]])
    return replace(beats[kept], labels=labels, subjects=np.full(len(labels), patient))


def _conditioned(lead: Lead, sfreq: float, band: tuple[float, float] | None) -> Lead:
    if lead.seconds < SHORTEST:
        raise InputError(
            f"It is too short: {lead.seconds:.2g} s at {lead.sfreq:.4g} Hz. Beats are judged "
            f"against their neighbours, so record at least {SHORTEST:g} s."
        )
    return lead.conditioned(sfreq, band)


def _as_detection(lead: Lead, times: NDArray[np.float64]) -> Detection:
    marks: Peaks = np.round(times * lead.sfreq).astype(int).clip(0, len(lead.signal) - 1)
    return Detection(centred(lead, marks), np.zeros(len(marks), bool), np.isfinite(lead.signal))


def _cut(lead: Lead, found: Detection, samples: int) -> tuple[Beats, Marks, Marks]:
    """The beats; which were recorded well enough; and which intervals span no unusable time."""
    peaks, windows = found.peaks, np.full((len(found.peaks), samples), np.nan, np.float32)
    for column, offset in enumerate(range(-(samples // 2), samples - samples // 2)):
        inside = (peaks + offset >= 0) & (peaks + offset < len(lead.signal))
        windows[inside, column] = lead.signal[peaks[inside] + offset]
    whole = np.isfinite(windows).mean(axis=1) >= _LEAST_OF_A_WINDOW
    np.nan_to_num(windows, copy=False)
    windows -= windows.mean(axis=1, keepdims=True)

    joined = np.diff(np.searchsorted(runs(~found.usable, 1)[:, 0], peaks)) == 0
    gaps = np.diff(peaks) / lead.sfreq
    usual = np.median(gaps[joined]) if joined.any() else 1.0
    gaps = np.pad(np.where(joined, gaps, usual), 1, constant_values=usual)
    intervals = np.c_[gaps[:-1], gaps[1:]]
    return Beats(windows, lead.sfreq, onsets=peaks / lead.sfreq, intervals=intervals), whole, joined
