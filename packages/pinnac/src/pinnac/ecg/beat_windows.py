"""Cutting a window around each beat, in the same way for training and for prediction."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from physioprior.signals.beats import Beats
from pinnac.ecg.detection import Detection
from pinnac.ecg.lead import Lead

BEAT_SAMPLES = 288  # in a beat's window at SFREQ: 0.4 s either side of the R peak

_QRS_HALF_WIDTH = 0.04  # seconds either side of the R peak that must be recorded
_MAX_TEMPLATE_BEATS = 200  # in the median beat that fills gaps


def extract_beats(
    lead: Lead, detection: Detection, n_samples: int = BEAT_SAMPLES
) -> tuple[Beats, BoolArray]:
    """Return the detected beats, and whether each one's QRS was recorded."""
    windows, has_qrs = windows_at(lead, detection.onsets, n_samples)
    beats = Beats(windows, lead.sfreq, onsets=detection.onsets, intervals=rr_intervals(detection))
    return beats, has_qrs


def windows_at(
    lead: Lead, onsets: Float64Array, n_samples: int = BEAT_SAMPLES
) -> tuple[Float32Array, BoolArray]:
    """Return zero-mean windows (beats, n_samples), and whether each one's QRS was recorded."""
    centre = n_samples // 2
    starts = np.round(onsets * lead.sfreq).astype(int) - centre
    fits = (starts >= 0) & (starts + n_samples <= len(lead.signal))
    windows = sliding_window_view(lead.signal, n_samples)[np.where(fits, starts, 0)]

    # Windows that reach beyond an end of the recording have NaN there.
    indices = starts[~fits, None] + np.arange(n_samples)
    is_inside = (indices >= 0) & (indices < len(lead.signal))
    windows[~fits] = np.where(is_inside, lead.signal.take(indices, mode="clip"), np.nan)

    is_missing = ~np.isfinite(windows)
    has_gap = is_missing.any(axis=1)
    if has_gap.any():
        # Zeros would look like a missing P or T wave, so the median beat fills the gaps.
        complete = windows[~has_gap][:: len(windows) // _MAX_TEMPLATE_BEATS + 1]
        template = np.median(complete, axis=0) if len(complete) else 0
        np.copyto(windows, template, where=is_missing)
    windows -= windows.mean(axis=1, keepdims=True)

    half_width = round(_QRS_HALF_WIDTH * lead.sfreq)
    qrs = slice(centre - half_width, centre + half_width)
    return windows, np.count_nonzero(is_missing[:, qrs], axis=1) == 0


def rr_intervals(detection: Detection) -> Float64Array:
    """The RR intervals before and after each beat (beats, 2), in seconds.

    The median interval replaces those that are interrupted, or lie beyond the first or last beat.
    """
    intervals, is_valid = np.diff(detection.onsets), detection.valid_intervals()
    median = np.median(intervals[is_valid]) if is_valid.any() else 1.0
    intervals = np.pad(np.where(is_valid, intervals, median), 1, constant_values=median)
    return np.c_[intervals[:-1], intervals[1:]]
