"""Finding a pacemaker's spikes in the unfiltered leads. The networks' filter all but hides them."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.lead import RawLead

_SLOWEST = 240.0  # Hz: below it, a spike is as wide as a narrow QRS
_BEFORE, _AFTER = 0.32, 0.05  # seconds around an R peak in which its spike lies
_NARROW, _WIDE = 0.0022, 0.014  # seconds: the lags of two second differences
_IMPULSE = 0.8  # the ratio of the two: about 1 or more for a spike, and under 0.5 for a QRS
_OVER_NOISE, _OVER_BEAT = 10, 0.08  # times the median narrow difference; times the beat's height
_QUIET = 0.01, 0.05  # seconds before a spike
_LOCKED, _NEIGHBOURS = 0.012, 3  # seconds by which its delay may differ from that of a beat so near
_BEATS_AT_ONCE, _SAMPLED = 12, 40  # a long recording is tried in so many places first


def beats_with_spikes(leads: Sequence[RawLead], peaks: Float64Array) -> BoolArray:
    """``peaks`` (leads, beats) are the R peaks in seconds. A quarter of the leads must agree."""
    votes = [_in_lead(lead, times) for lead, times in zip(leads, peaks, strict=True)]
    return np.mean(votes, axis=0) >= 0.25


def _in_lead(lead: RawLead, peaks: Float64Array) -> BoolArray:
    starts = range(0, len(peaks), _BEATS_AT_ONCE)
    samples = starts[:: len(starts) // _SAMPLED + 1]
    tried = (_spiked(lead, peaks[first : first + _BEATS_AT_ONCE]) for first in samples)
    if lead.sfreq < _SLOWEST or not any(marks.sum() > _NEIGHBOURS for marks in tried):
        return np.zeros(len(peaks), bool)
    parts = np.array_split(peaks, len(peaks) // 500 + 1)
    return np.concatenate([_spiked(lead, part) for part in parts])


def _spiked(lead: RawLead, peaks: Float64Array) -> BoolArray:
    narrow, wide = (max(round(lag * lead.sfreq), 1) for lag in (_NARROW, _WIDE))
    length = round((_BEFORE + _AFTER) * lead.sfreq) + 2 * wide
    starts = np.round((peaks - _BEFORE) * lead.sfreq).astype(int) - wide
    starts = starts.clip(0, len(lead.signal) - length)
    signal = lead.signal[starts.min() : starts.max() + length]
    windows = sliding_window_view(signal, length)[starts - starts.min()]
    windows = np.nan_to_num(windows, posinf=0, neginf=0)  # (beats, samples)

    def curvature(lag: int) -> Float64Array:
        earlier, middle, later = (windows[:, wide + d : length - wide + d] for d in (-lag, 0, lag))
        return np.abs(earlier - 2 * middle + later)

    sharp, beats = curvature(narrow), np.arange(len(peaks))
    places = sharp.argmax(axis=1)
    size, noise = sharp[beats, places], np.median(sharp, axis=1)
    height = np.ptp(windows, axis=1)
    is_spike = size > np.maximum(_OVER_NOISE * noise, _OVER_BEAT * height)
    # It comes before the wave that it evokes, unlike a notch in a QRS.
    earlier = (
        places[:, None] + wide - np.arange(*np.round(np.multiply(_QUIET, lead.sfreq)), dtype=int)
    )
    is_spike &= np.ptp(windows[beats[:, None], earlier.clip(0)], axis=1) < _OVER_BEAT * 1.5 * height
    is_spike &= size > _IMPULSE * curvature(wide)[beats, places]
    # A pacemaker's spike keeps its distance from the beat, and interference does not.
    delays = np.pad(
        np.where(is_spike, places / lead.sfreq, np.nan), _NEIGHBOURS, constant_values=np.nan
    )
    around = sliding_window_view(delays, 2 * _NEIGHBOURS + 1)
    return (np.abs(around - around[:, [_NEIGHBOURS]]) < _LOCKED).sum(axis=1) >= 3
