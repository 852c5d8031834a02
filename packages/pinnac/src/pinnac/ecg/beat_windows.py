"""Cutting a lead into beats, in one way for training and for prediction."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.beats import Beats
from pinnac.ecg.detection import Detection
from pinnac.ecg.lead import Lead

SAMPLES = 288  # of a beat at SFREQ: 0.4 s either side

_QRS = 0.04  # seconds either side of the R peak that must be recorded


def extract_beats(lead: Lead, found: Detection, samples: int = SAMPLES) -> tuple[Beats, BoolArray]:
    """The beats, and which of them were recorded well enough."""
    windows, whole = windows_at(lead, found.onsets, samples)
    return Beats(windows, lead.sfreq, onsets=found.onsets, intervals=rr_intervals(found)), whole


def windows_at(
    lead: Lead, onsets: Float64Array, samples: int = SAMPLES
) -> tuple[Float32Array, BoolArray]:
    starts = np.round(onsets * lead.sfreq).astype(int) - samples // 2
    inside = (starts >= 0) & (starts + samples <= len(lead.signal))
    windows = sliding_window_view(lead.signal, samples)[np.where(inside, starts, 0)]
    places = starts[~inside, None] + np.arange(samples)
    is_there = (places >= 0) & (places < len(lead.signal))
    windows[~inside] = np.where(is_there, lead.signal.take(places, mode="clip"), np.nan)
    lost = ~np.isfinite(windows)
    if (is_cut := lost.any(axis=1)).any():
        # Zeros would look like a missing P or T wave, so the usual beat's stand in.
        complete = windows[~is_cut][:: len(windows) // 200 + 1]
        np.copyto(windows, np.median(complete, axis=0) if len(complete) else 0, where=lost)
    windows -= windows.mean(axis=1, keepdims=True)
    qrs = slice(samples // 2 - round(_QRS * lead.sfreq), samples // 2 + round(_QRS * lead.sfreq))
    return windows, np.count_nonzero(lost[:, qrs], axis=1) == 0


def rr_intervals(found: Detection) -> Float64Array:
    """(beats, 2): before and after each, with the usual one in place of a break."""
    gaps, joined = np.diff(found.onsets), found.joined()
    usual = np.median(gaps[joined]) if joined.any() else 1.0
    gaps = np.pad(np.where(joined, gaps, usual), 1, constant_values=usual)
    return np.c_[gaps[:-1], gaps[1:]]
