"""A pacemaker goes on firing in ventricular fibrillation, and its artefacts pass for beats."""

from collections.abc import Sequence

import numpy as np

from physioprior.signals.arrays import Float32Array, Float64Array
from pinnac.ecg.detection.peaks import qrs_band
from pinnac.ecg.lead import Lead
from pinnac.ecg.spans import merge_spans, within

_WINDOW = 4.0  # seconds that are judged at once
_QRS_AND_T = (-0.1, 0.4)  # seconds around a beat; the rest is diastole
_MIN_DIASTOLE = 0.25  # of a window; faster beats leave too little to judge
# The least median amplitude in diastole: against that of the fast activity's end, and against the
# beats' peaks. On vfdb, organised rhythms stay under 0.1 and 0.03, and paced VF has 0.4 and 0.1.
_OF_FAST_ACTIVITY, _OF_BEATS = 0.2, 0.06


def extend_through_artefacts(
    fast: Float64Array, leads: Sequence[Lead], onsets: Float64Array
) -> Float64Array:
    """Prolong the spans of fast activity while it goes on between the beats, in every lead."""
    seconds, extended = leads[0].seconds, fast.copy()
    for span, limit in zip(extended, np.r_[fast[1:, 0], seconds], strict=False):
        ending = max(span[0], span[1] - 2 * _WINDOW), span[1]
        amplitudes = [np.median(np.abs(_band_passed(lead, *ending))) for lead in leads]
        for start in np.arange(span[1], limit, _WINDOW):
            if start > span[1] + 1.5 * _WINDOW:  # one window may fail, since fibrillation wanes
                break
            if _oscillates_in_diastole(leads, amplitudes, onsets, min(start, seconds - _WINDOW)):
                span[1] = min(start + _WINDOW, limit)
    return extended


def _oscillates_in_diastole(
    leads: Sequence[Lead], amplitudes: Sequence[float], onsets: Float64Array, start: float
) -> bool:
    beats = onsets[slice(*np.searchsorted(onsets, (start - _QRS_AND_T[1], start + _WINDOW)))]
    if start < 0 or not len(beats):
        return False
    systoles = merge_spans(beats[:, None] + np.array(_QRS_AND_T), 0)
    for lead, amplitude in zip(leads, amplitudes, strict=True):
        wave = np.abs(_band_passed(lead, start, start + _WINDOW))
        times = start + np.arange(len(wave)) / lead.sfreq
        diastole = wave[~within(systoles, times)]
        if len(diastole) <= _MIN_DIASTOLE * len(wave):
            return False
        if np.median(diastole) <= max(_OF_FAST_ACTIVITY * amplitude, _OF_BEATS * wave.max()):
            return False
    return True


def _band_passed(lead: Lead, start: float, stop: float) -> Float32Array:
    samples = lead.signal[round(start * lead.sfreq) : round(stop * lead.sfreq)]
    return qrs_band(np.nan_to_num(samples), lead.sfreq)
