"""Finding pacemaker spikes in the raw leads, since the networks' filter nearly removes them."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array, IndexArray
from pinnac.ecg.lead import RawLead

_MIN_SFREQ = 240.0  # Hz: below it, a spike is as wide as a narrow QRS
_MIN_LEAD_SHARE = 0.25  # of the leads that must show a spike

# In seconds
_SEARCH_BEFORE, _SEARCH_AFTER = 0.32, 0.05  # around an R peak
_SHORT_LAG, _LONG_LAG = 0.0022, 0.014  # of two second differences
_QUIET_PERIOD = (0.01, 0.05)  # before a spike
_MAX_JITTER = 0.012  # between the delays from spike to R peak of nearby beats

# A spike's size is its second difference at the short lag. It must exceed these multiples of:
_OVER_NOISE = 10  # the median second difference
_OVER_BEAT = 0.08  # the beat's height
_OVER_LONG_LAG = 0.8  # that at the long lag: a spike has about 1 or more, and a QRS under 0.5
_MAX_QUIET_HEIGHT = 1.5 * _OVER_BEAT  # as a share of the beat's height

_NEIGHBOURS = 3  # beats on each side, with which a spike's delay is compared
_MIN_CONSISTENT = 3  # of these beats, including the beat itself

# A lead is searched in full only if one of some short probes has enough spikes.
_MAX_PROBES = 40
_PROBE_BEATS = 12
_MIN_PROBE_SPIKES = 4
_BATCH_BEATS = 500


def beats_with_spikes(leads: Sequence[RawLead], peaks: Float64Array) -> BoolArray:
    """Mark the paced beats. ``peaks`` (leads, beats) are the R peaks, in seconds."""
    votes = [_search_lead(lead, times) for lead, times in zip(leads, peaks, strict=True)]
    return np.mean(votes, axis=0) >= _MIN_LEAD_SHARE


def _search_lead(lead: RawLead, peaks: Float64Array) -> BoolArray:
    starts = range(0, len(peaks), _PROBE_BEATS)
    probes = (peaks[i : i + _PROBE_BEATS] for i in starts[:: len(starts) // _MAX_PROBES + 1])
    spike_counts = (_has_spike(lead, probe).sum() for probe in probes)
    if lead.sfreq < _MIN_SFREQ or not any(count >= _MIN_PROBE_SPIKES for count in spike_counts):
        return np.zeros(len(peaks), bool)
    batches = np.array_split(peaks, len(peaks) // _BATCH_BEATS + 1)
    return np.concatenate([_has_spike(lead, batch) for batch in batches])


def _has_spike(lead: RawLead, peaks: Float64Array) -> BoolArray:
    """For consecutive beats, whether the sharpest point near each is a pacemaker's spike."""
    short_lag, long_lag = (max(round(lag * lead.sfreq), 1) for lag in (_SHORT_LAG, _LONG_LAG))
    windows = _search_windows(lead, peaks, margin=long_lag)
    beats, height = np.arange(len(peaks)), np.ptp(windows, axis=1)

    sharpness = _second_difference(windows, short_lag, margin=long_lag)
    positions = sharpness.argmax(axis=1)
    size, noise = sharpness[beats, positions], np.median(sharpness, axis=1)
    size_at_long_lag = _second_difference(windows, long_lag, margin=long_lag)[beats, positions]
    is_spike = size > np.maximum(_OVER_NOISE * noise, _OVER_BEAT * height)
    is_spike &= size > _OVER_LONG_LAG * size_at_long_lag

    # Unlike a notch in a QRS, a spike comes before the wave that it evokes.
    quiet_lags = np.arange(*np.round(np.multiply(_QUIET_PERIOD, lead.sfreq)), dtype=int)
    quiet_columns = (positions[:, None] + long_lag - quiet_lags).clip(0)
    quiet_height = np.ptp(windows[beats[:, None], quiet_columns], axis=1)
    is_spike &= quiet_height < _MAX_QUIET_HEIGHT * height
    return _has_consistent_delay(is_spike, positions, lead.sfreq)


def _search_windows(lead: RawLead, peaks: Float64Array, margin: int) -> Float32Array:
    """The samples (beats, samples) around each R peak, with ``margin`` more at both ends."""
    length = round((_SEARCH_BEFORE + _SEARCH_AFTER) * lead.sfreq) + 2 * margin
    starts = np.round((peaks - _SEARCH_BEFORE) * lead.sfreq).astype(int) - margin
    starts = starts.clip(0, len(lead.signal) - length)
    signal = lead.signal[starts.min() : starts.max() + length]
    windows = sliding_window_view(signal, length)[starts - starts.min()]
    return np.nan_to_num(windows, posinf=0, neginf=0)


def _second_difference(windows: Float32Array, lag: int, margin: int) -> Float32Array:
    """Its absolute value along each window, without the margins."""
    stop = windows.shape[1] - margin
    earlier, middle, later = (windows[:, margin + shift : stop + shift] for shift in (-lag, 0, lag))
    return np.abs(earlier - 2 * middle + later)


def _has_consistent_delay(is_spike: BoolArray, positions: IndexArray, sfreq: float) -> BoolArray:
    """A pacemaker's spikes keep their distance from the R peaks, and interference does not."""
    delays = np.where(is_spike, positions / sfreq, np.nan)
    padded = np.pad(delays, _NEIGHBOURS, constant_values=np.nan)
    nearby = sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    return (np.abs(nearby - delays[:, None]) < _MAX_JITTER).sum(axis=1) >= _MIN_CONSISTENT
