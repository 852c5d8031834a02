"""Telling ECG from EEG by the steep slopes of the QRS complex."""

import numpy as np
from numpy.typing import NDArray

MIN_ECG_SFREQ = 50.0  # Hz: the lowest sampling rate at which beats can be recognised

# These are heuristics.
_SLOPE_SECONDS = 0.02  # the lag over which a slope is measured
_QRS_KURTOSIS = 5.0  # of the slope; that of EEG is near 3
_MIN_QRS_FRACTION = 0.85  # of the segments of an ECG channel
_MIN_SLOPE_RATIO = 5.0  # of ECG to EEG; motor unit spikes and ECG artefacts in EEG stay below it


def qrs_fraction(segments: NDArray[np.floating], sfreq: float) -> float:
    """Return the fraction of (segments, samples) in which steep spikes stand out."""
    lag = max(round(_SLOPE_SECONDS * sfreq), 1)
    if sfreq < MIN_ECG_SFREQ or segments.shape[1] <= lag:
        return 0.0
    with np.errstate(all="ignore"):
        slopes = (segments[:, lag:] - segments[:, :-lag]).astype(float)
        kurtosis = np.mean(slopes**4, axis=1) / np.mean(slopes**2, axis=1) ** 2
    return float(np.sum(kurtosis > _QRS_KURTOSIS) / max(np.isfinite(kurtosis).sum(), 1))


def find_ecg_channels(segments: NDArray[np.floating], sfreq: float) -> NDArray[np.bool_]:
    """Mark the channels of (channels, segments, samples) that are ECG.

    Such a channel has spikes throughout, and far steeper slopes than the channels without spikes.
    """
    has_qrs = np.array([qrs_fraction(row, sfreq) >= _MIN_QRS_FRACTION for row in segments])
    if has_qrs.all() or not has_qrs.any():
        return has_qrs
    lag = max(round(_SLOPE_SECONDS * sfreq), 1)
    slopes = np.nan_to_num(np.abs(segments[..., lag:] - segments[..., :-lag]))
    steepest = np.median(slopes.max(axis=2), axis=1)
    return has_qrs & (steepest > _MIN_SLOPE_RATIO * np.median(steepest[~has_qrs]))
