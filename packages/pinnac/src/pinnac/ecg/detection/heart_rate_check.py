"""Telling a heart that is too fast for the detector, such as a mouse's, from noise."""

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.signals.arrays import Float32Array, sample_segments
from pinnac.ecg.detection.peaks import find_peaks
from pinnac.ecg.filters import butterworth
from pinnac.ecg.lead import RawLead

FASTEST = 300  # beats a minute

_SPARE = 1.08  # the detector was trained up to so much more
_PIECE, _PIECES = 2.5, 30  # seconds; at most
_SPIKY, _REGULAR = 1.5, 0.15  # excess kurtosis; the intervals' spread over their median


def check_rate(lead: RawLead) -> None:
    """The usual filter would blur such narrow beats."""
    pieces = sample_segments(lead.signal, round(_PIECE * lead.sfreq), _PIECES)
    pieces = pieces[np.isfinite(pieces).all(axis=1) & (pieces != pieces[:, :1]).any(axis=1)]
    if not len(pieces):
        return
    steep = butterworth(2, lead.sfreq, 15)
    rate = np.median([_rate(steep.filtfilt(piece), lead.sfreq) for piece in pieces])
    if rate > _SPARE * FASTEST:
        raise InputError(
            f"It has about {round(rate, -1):.0f} beats a minute, and the highest rate that can be "
            f"read is {FASTEST} bpm. The model knows human hearts only. If this is one, check the "
            f"sampling rate of {lead.sfreq:g} Hz."
        )


def _rate(wave: Float32Array, sfreq: float) -> float:
    """Of regular spikes, in a minute; or 0."""
    size = np.abs(wave)
    peaks = find_peaks(size, 0.6 * float(np.quantile(size, 0.998)), 0.05 * sfreq)
    squares = (wave - wave.mean(dtype=float)) ** 2
    if len(peaks) < 8 or np.mean(squares**2) < (3 + _SPIKY) * squares.mean() ** 2:
        return 0
    low, middle, high = np.quantile(np.diff(peaks), [0.15, 0.5, 0.85])
    return 60 * sfreq / middle if high - low < _REGULAR * middle else 0
