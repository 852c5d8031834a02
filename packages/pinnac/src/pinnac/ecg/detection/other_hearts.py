"""Telling a heart that is too fast for the detector, such as a mouse's, from noise."""

import numpy as np
from scipy import signal, stats

from physioprior.errors import InputError
from physioprior.signals.arrays import Doubles
from pinnac.ecg.lead import Lead

FASTEST = 300  # beats a minute

_SPARE = 1.08  # the detector was trained up to so much more
_PIECE, _PIECES = 2.5, 30  # seconds; at most
_SPIKY, _REGULAR = 1.5, 0.15  # excess kurtosis; the intervals' spread over their median


def check_rate(lead: Lead) -> None:
    """``lead`` is as it was recorded, since the usual filter would blur such narrow beats."""
    span = round(_PIECE * lead.sfreq)
    pieces = lead.signal[: len(lead.signal) // span * span].reshape(-1, span)
    pieces = pieces[:: max(len(pieces) // _PIECES, 1)]
    pieces = pieces[np.isfinite(pieces).all(axis=1) & (pieces != pieces[:, :1]).any(axis=1)]
    if not len(pieces):
        return
    sections = signal.butter(2, 15, "high", fs=lead.sfreq, output="sos")
    rate = np.median([_rate(own, lead.sfreq) for own in signal.sosfiltfilt(sections, pieces)])
    if rate > _SPARE * FASTEST:
        raise InputError(
            f"It has about {round(rate, -1):.0f} beats a minute, and the highest rate that can be "
            f"read is {FASTEST} bpm. The model knows human hearts only. If this is one, check the "
            f"sampling rate of {lead.sfreq:g} Hz."
        )


def _rate(wave: Doubles, sfreq: float) -> float:
    """Of regular spikes, in a minute; or 0."""
    size = np.abs(wave)
    peaks = signal.find_peaks(size, 0.6 * np.quantile(size, 0.998), distance=0.05 * sfreq)[0]
    if len(peaks) < 8 or stats.kurtosis(wave) < _SPIKY:
        return 0
    low, middle, high = np.quantile(np.diff(peaks), [0.15, 0.5, 0.85])
    return 60 * sfreq / middle if high - low < _REGULAR * middle else 0
