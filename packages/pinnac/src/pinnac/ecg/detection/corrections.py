"""A detection with someone's marks in place of the detector's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.detection import Detection, common_gaps, nearest_r_peaks
from pinnac.ecg.detection.pauses import PAUSE, find_pauses
from pinnac.ecg.detection.peaks import R_PEAK_SEARCH
from pinnac.ecg.lead import Lead
from pinnac.ecg.spans import merge_spans, subtract_spans

_REMNANT = 1.0  # seconds of a span that are too few to keep, once the beats are taken out


def with_annotated_beats(
    found: Detection, leads: Sequence[Lead], times: Float64Array, *, move: bool
) -> Detection:
    """``move`` puts the marks on the R peaks. Time with marked beats is neither fast nor noisy."""
    peaks = np.array([nearest_r_peaks(lead, times) for lead in leads])
    onsets = peaks[0] if move else times
    with_beats = np.c_[onsets[:-1], onsets[1:]][np.diff(onsets) < PAUSE]
    read = merge_spans(
        np.r_[with_beats, np.c_[onsets, onsets]] + np.array([-R_PEAK_SEARCH, R_PEAK_SEARCH]), 0
    )
    fast, noisy = (subtract_spans(spans, read) for spans in (found.fast, found.unusable))
    fast, noisy = (spans[np.diff(spans)[:, 0] > _REMNANT] for spans in (fast, noisy))
    found = replace(found, onsets=onsets, certainty=np.ones(len(onsets)), peaks=peaks)
    marked = with_annotated_spans(found, leads, fast, noisy)
    # The marks may cover only a part of the signal.
    is_inner = (marked.pauses[:, 0] > 0) & (marked.pauses[:, 1] < leads[0].seconds)
    return replace(marked, pauses=marked.pauses[is_inner])


def with_annotated_spans(
    found: Detection, leads: Sequence[Lead], fast: Float64Array, unusable: Float64Array
) -> Detection:
    unusable = merge_spans(np.r_[unusable, common_gaps(leads)], 0)
    pauses = find_pauses(leads, 0 * found.noise, found.onsets, np.r_[unusable, fast], 1)
    return replace(found, fast=fast, unusable=unusable, pauses=pauses)
