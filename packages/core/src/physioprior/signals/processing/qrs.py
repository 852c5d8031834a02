"""Telling an ECG from EEG by its waveform."""

import numpy as np
from numpy.typing import NDArray

SLOWEST_ECG = 50.0  # Hz, at which beats can be judged

_QRS_KURTOSIS = 5.0  # of the slope; that of EEG is near 3
_QRS_OVER_EEG = 5.0  # a motor unit's spikes and the ECG's trace on the scalp stay below this


def share_with_qrs(pieces: NDArray[np.floating], sfreq: float) -> float:
    """The share of (pieces, samples) in which steep spikes stand out."""
    lag = max(round(0.02 * sfreq), 1)
    if sfreq < SLOWEST_ECG or pieces.shape[1] <= lag:
        return 0.0
    with np.errstate(all="ignore"):
        slopes = (pieces[:, lag:] - pieces[:, :-lag]).astype(float)
        kurtosis = np.mean(slopes**4, axis=1) / np.mean(slopes**2, axis=1) ** 2
    return float(np.sum(kurtosis > _QRS_KURTOSIS) / max(np.isfinite(kurtosis).sum(), 1))


def ecg_among_eeg(pieces: NDArray[np.floating], sfreq: float) -> NDArray[np.bool_]:
    """Which of (channels, pieces, samples) beat throughout, and far more steeply than the rest."""
    beats = np.array([share_with_qrs(channel, sfreq) >= 0.85 for channel in pieces])
    if beats.all() or not beats.any():
        return beats
    lag = max(round(0.02 * sfreq), 1)
    slopes = np.nan_to_num(np.abs(pieces[..., lag:] - pieces[..., :-lag]))
    steepest = np.median(slopes.max(axis=2), axis=1)
    return beats & (steepest > _QRS_OVER_EEG * np.median(steepest[~beats]))
