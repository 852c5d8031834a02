"""Recognising a heart that is too fast for the detector, such as a mouse's."""

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float32Array, sample_segments
from pinnac.ecg.detection.peaks import find_peaks
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import RawLead

_MAX_BPM = 300
_MAX_BPM_TOLERANCE = 1.08  # the detector was trained on rates up to this factor higher
_SEGMENT_DURATION = 2.5  # seconds
_MAX_SEGMENTS = 30
_HIGH_PASS = 15  # Hz

# A segment shows a fast heart only if it has enough sharp spikes, at regular intervals.
_MIN_SPIKES = 8
_MIN_SPIKE_HEIGHT = 0.6  # of the segment's height without outliers
_MIN_SPIKE_DISTANCE = 0.05  # seconds
_MIN_KURTOSIS = 4.5  # Gaussian noise has 3
_MAX_INTERVAL_SPREAD = 0.15  # from the 15th to the 85th percentile, as a share of the median


def check_heart_rate(lead: RawLead) -> None:
    """Refuse a heart that is too fast. The raw lead is used, as filtering blurs narrow beats."""
    segments = sample_segments(lead.signal, round(_SEGMENT_DURATION * lead.sfreq), _MAX_SEGMENTS)
    is_flat = (segments == segments[:, :1]).all(axis=1)
    segments = segments[np.isfinite(segments).all(axis=1) & ~is_flat]
    if not len(segments):
        return
    high_pass = butterworth(2, lead.sfreq, _HIGH_PASS)
    bpm = np.median([_spike_rate(high_pass.filtfilt(segment), lead.sfreq) for segment in segments])
    if bpm > _MAX_BPM_TOLERANCE * _MAX_BPM:
        raise InputError(
            f"It has about {round(bpm, -1):.0f} beats a minute, and the highest rate that can be "
            f"read is {_MAX_BPM} bpm. The model knows human hearts only. If this is one, check the "
            f"sampling rate of {lead.sfreq:g} Hz."
        )


def _spike_rate(wave: Float32Array, sfreq: float) -> float:
    """Spikes per minute, or 0 if the wave has no regular spikes."""
    magnitude = np.abs(wave)
    min_height = _MIN_SPIKE_HEIGHT * float(np.quantile(magnitude, 0.998))
    peaks = find_peaks(magnitude, min_height, _MIN_SPIKE_DISTANCE * sfreq)
    squares = (wave - wave.mean(dtype=float)) ** 2
    if len(peaks) < _MIN_SPIKES or np.mean(squares**2) < _MIN_KURTOSIS * squares.mean() ** 2:
        return 0
    low, median, high = np.quantile(np.diff(peaks), [0.15, 0.5, 0.85])
    return 60 * sfreq / median if high - low < _MAX_INTERVAL_SPREAD * median else 0
