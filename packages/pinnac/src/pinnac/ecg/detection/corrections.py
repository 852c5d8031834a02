"""Replacing the detected beats and spans with annotated ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.detection import Detection, common_gaps, nearest_r_peaks
from pinnac.ecg.detection.pauses import MIN_PAUSE, find_pauses
from pinnac.ecg.detection.peaks import R_PEAK_SEARCH
from pinnac.ecg.lead import Lead
from pinnac.ecg.spans import merge_spans, spans_between, subtract_spans

_MIN_REMAINDER = 1.0  # seconds of a span that must remain once the annotated beats are removed


def with_annotated_beats(
    detection: Detection, leads: Sequence[Lead], times: Float64Array, *, snap_to_peaks: bool
) -> Detection:
    """Replace the beats. Time that has annotated beats is neither fast activity nor unusable."""
    peaks = np.array([nearest_r_peaks(lead, times) for lead in leads])
    onsets = peaks[0] if snap_to_peaks else times
    short_intervals = spans_between(onsets)[np.diff(onsets) < MIN_PAUSE]
    margins = np.array([-R_PEAK_SEARCH, R_PEAK_SEARCH])
    with_beats = merge_spans(np.r_[short_intervals, np.c_[onsets, onsets]] + margins, 0)
    fast = _remainder(detection.fast_activity, with_beats)
    unusable = _remainder(detection.unusable, with_beats)

    detection = replace(detection, onsets=onsets, confidence=np.ones(len(onsets)), peaks=peaks)
    detection = with_annotated_spans(detection, leads, fast, unusable)
    # The annotations may cover only a part of the signal, so its start and end are not pauses.
    is_interior = (detection.pauses[:, 0] > 0) & (detection.pauses[:, 1] < leads[0].duration)
    return replace(detection, pauses=detection.pauses[is_interior])


def with_annotated_spans(
    detection: Detection, leads: Sequence[Lead], fast: Float64Array, unusable: Float64Array
) -> Detection:
    """Replace the fast activity and the unusable time, and find the pauses again."""
    unusable = merge_spans(np.r_[unusable, common_gaps(leads)], 0)
    no_noise = 0 * detection.noise  # gaps stay NaN
    pauses = find_pauses(leads, no_noise, detection.onsets, np.r_[unusable, fast], min_beats=1)
    return replace(detection, fast_activity=fast, unusable=unusable, pauses=pauses)


def _remainder(spans: Float64Array, removed: Float64Array) -> Float64Array:
    spans = subtract_spans(spans, removed)
    return spans[np.diff(spans)[:, 0] > _MIN_REMAINDER]
