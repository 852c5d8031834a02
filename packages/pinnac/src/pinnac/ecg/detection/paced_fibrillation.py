"""Following ventricular fibrillation through pacemaker artefacts, which look like beats."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.detection.peaks import qrs_band
from pinnac.ecg.lead import Lead
from pinnac.ecg.spans import merge_spans, within

_WINDOW = 4.0  # seconds that are tested at once
_SYSTOLE = (-0.1, 0.4)  # seconds around a beat, for its QRS and T wave; the rest is diastole
_MIN_DIASTOLE_SHARE = 0.25  # of a window; faster beats leave too little to test

# The median amplitude in diastole must exceed these shares of the amplitude at the end of the fast
# activity, and of the beats' peaks. They were chosen on vfdb.
_MIN_SHARE_OF_FAST_ACTIVITY = 0.2  # organised rhythms stay under 0.1, and paced VF has 0.4
_MIN_SHARE_OF_PEAKS = 0.06  # organised rhythms stay under 0.03, and paced VF has 0.1


def extend_through_artefacts(
    fast: Float64Array, leads: Sequence[Lead], onsets: Float64Array
) -> Float64Array:
    """Extend each span of fast activity while its waves go on between the beats in all leads."""
    duration, extended = leads[0].duration, fast.copy()
    limits = np.r_[fast[1:, 0], duration]
    for span, limit in zip(extended, limits, strict=False):
        tail = max(span[0], span[1] - 2 * _WINDOW), span[1]
        amplitudes = [np.median(np.abs(_band_pass(lead, *tail))) for lead in leads]
        for start in np.arange(span[1], limit, _WINDOW):
            # Stop after two failed windows. One may fail, since fibrillation waxes and wanes.
            if start > span[1] + 1.5 * _WINDOW:
                break
            if _oscillates_in_diastole(leads, amplitudes, onsets, min(start, duration - _WINDOW)):
                span[1] = min(start + _WINDOW, limit)
    return extended


def _oscillates_in_diastole(
    leads: Sequence[Lead], amplitudes: Sequence[float], onsets: Float64Array, start: float
) -> bool:
    beats = onsets[slice(*np.searchsorted(onsets, (start - _SYSTOLE[1], start + _WINDOW)))]
    if start < 0 or not len(beats):
        return False
    systoles = merge_spans(beats[:, None] + np.array(_SYSTOLE), 0)
    for lead, amplitude in zip(leads, amplitudes, strict=True):
        wave = np.abs(_band_pass(lead, start, start + _WINDOW))
        times = start + np.arange(len(wave)) / lead.sfreq
        diastole = wave[~within(systoles, times)]
        if len(diastole) <= _MIN_DIASTOLE_SHARE * len(wave):
            return False
        threshold = max(_MIN_SHARE_OF_FAST_ACTIVITY * amplitude, _MIN_SHARE_OF_PEAKS * wave.max())
        if np.median(diastole) <= threshold:
            return False
    return True


def _band_pass(lead: Lead, start: float, stop: float) -> Float32Array:
    samples = lead.signal[round(start * lead.sfreq) : round(stop * lead.sfreq)]
    return qrs_band(np.nan_to_num(samples), lead.sfreq)
