"""Cutting a lead into beats, in one way for training and for prediction."""

import numpy as np

from physioprior.signals.arrays import Marks
from physioprior.signals.beats import Beats
from pinnac.ecg.detection import Detection
from pinnac.ecg.lead import Lead

FEWEST = 4  # beats
SAMPLES = 288  # of a beat at SFREQ: 0.4 s either side

_AT_ONCE = 2048  # beats, which keeps memory small
_LEAST_OF_A_WINDOW = 0.75  # that must be recorded


def cut(lead: Lead, found: Detection, samples: int = SAMPLES) -> tuple[Beats, Marks]:
    """The beats, and which of them were recorded well enough."""
    starts = np.round(found.onsets * lead.sfreq).astype(int) - samples // 2
    windows, whole = np.empty((len(starts), samples), np.float32), np.empty(len(starts), bool)
    for first in range(0, len(starts), _AT_ONCE):
        own = slice(first, first + _AT_ONCE)
        places = starts[own, None] + np.arange(samples)
        values = lead.signal.take(places, mode="clip")
        recorded = np.isfinite(values) & (places >= 0) & (places < len(lead.signal))
        windows[own] = np.where(recorded, values, 0)
        whole[own] = recorded.mean(axis=1) >= _LEAST_OF_A_WINDOW
    windows -= windows.mean(axis=1, keepdims=True)

    gaps, joined = np.diff(found.onsets), found.joined()
    usual = np.median(gaps[joined]) if joined.any() else 1.0
    gaps = np.pad(np.where(joined, gaps, usual), 1, constant_values=usual)
    intervals = np.c_[gaps[:-1], gaps[1:]]
    return Beats(windows, lead.sfreq, onsets=found.onsets, intervals=intervals), whole
