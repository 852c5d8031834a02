"""Rules on the QRS shape of whole ventricular runs, which single beats cannot reveal."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float32Array, Float64Array
from pinnac.ecg.lead import true_runs
from pinnac.features.sequence_rows import (
    DOMINANT,
    QRS,
    RR_BEFORE,
    RR_MEDIAN,
    RR_SLOW,
    WAVE,
    dominant_beat,
    segment_indices,
)

_MIN_RUN_BEATS = 4
_MIN_V_PROBABILITY = 0.3  # of each beat in a run
_MIN_GRADUAL_RUN_BEATS = 16  # a shorter run may be the recognised part of a longer one

# Two QRS complexes have the same shape within these limits.
_MIN_CORRELATION = 0.95
_MAX_WIDTH_RATIO = 1.2

_NARROW_QRS = 3.2  # in units of ``_qrs_width``: no ventricular focus makes a narrower QRS
_TACHYCARDIA_RR = 0.6  # seconds: 100 bpm

# Differences of log RR intervals
_SLOW_MARGIN = 0.25  # between a tachycardia and the rhythm that it interrupts
_SAME_RATE = 0.1


def _qrs_width(beat: Float32Array) -> float:
    """The energy of the QRS over its squared height, in samples."""
    centred = beat[QRS] - np.median(beat[QRS])
    return float(centred @ centred / (np.abs(centred).max() ** 2 + 1e-12))


def _has_same_qrs(beat: Float32Array, reference: Float32Array) -> bool:
    """Whether the QRS correlates with the reference's and is hardly wider, at any amplitude."""
    is_no_wider = 0 < _qrs_width(beat) < _MAX_WIDTH_RATIO * _qrs_width(reference)
    return is_no_wider and np.corrcoef(beat[QRS], reference[QRS])[0, 1] > _MIN_CORRELATION


def compare_qrs(rows: Float32Array) -> Float32Array:
    """Compare each QRS with others, as (3, beats).

    The measures are the correlation with the dominant QRS, the correlation with the previous QRS,
    and the width as a multiple of the dominant QRS's.
    """
    qrs, template = rows[:, WAVE][:, QRS], rows[:, DOMINANT][:, QRS]
    centred = np.array([qrs, template, np.roll(qrs, 1, axis=0)])
    centred -= centred.mean(axis=2, keepdims=True)
    unit_vectors = centred / (np.linalg.norm(centred, axis=2, keepdims=True) + 1e-9)
    correlations = (unit_vectors[1:] * unit_vectors[0]).sum(axis=2)
    # A wider wave has gentler slopes.
    slope, template_slope = np.linalg.norm(np.diff(unit_vectors[:2]), axis=2) + 1e-9
    return np.array([*correlations, template_slope / slope])


def correct_dominant_beats(rows: Float32Array) -> None:
    """If most beats belong to a wide tachycardia, make the slow, narrow beats the template.

    The rows are changed in place.
    """
    for segment in segment_indices(rows):
        template, median_log_rr = rows[segment[0], DOMINANT], rows[segment[0], RR_MEDIAN]
        is_slow = rows[segment, RR_BEFORE] > median_log_rr + _SLOW_MARGIN
        slow_beats = segment[1:][is_slow[1:] & is_slow[:-1]]  # one long interval may be a pause
        if median_log_rr > np.log(_TACHYCARDIA_RR) or len(slow_beats) < _MIN_RUN_BEATS:
            continue
        slow_template, *intervals = dominant_beat(
            rows[slow_beats, WAVE], rows[slow_beats, RR_BEFORE]
        )
        width_limit = max(_NARROW_QRS, _MAX_WIDTH_RATIO * _qrs_width(slow_template))
        if _qrs_width(template) > width_limit and not _has_same_qrs(slow_template, template):
            rows[segment, DOMINANT] = slow_template
            rows[segment, RR_MEDIAN : RR_SLOW + 1] = intervals
            # Rescale both waveforms, so that the new template's QRS has a height of 1.
            rows[segment, : DOMINANT.stop] /= max(float(np.ptp(slow_template[QRS])), 0.1)


def _has_gradual_ends(rows: Float32Array, start: int, stop: int) -> bool:
    """Whether the beats just outside a run have the same QRS and rate as those just inside.

    False if the run has no beats on either side.
    """
    n = _MIN_RUN_BEATS
    ends = [
        (rows[max(start - n, 0) : start], rows[start : start + n]),
        (rows[stop : stop + n], rows[stop - n : stop]),
    ]
    medians = [
        (np.median(outside, axis=0), np.median(inside, axis=0))
        for outside, inside in ends
        if len(outside)
    ]
    return bool(medians) and all(
        abs(inside[RR_BEFORE] - outside[RR_BEFORE]) < _SAME_RATE
        and _has_same_qrs(inside[WAVE], outside[WAVE])
        for outside, inside in medians
    )


def find_conducted_runs(v_probability: Float64Array, rows: Float32Array) -> BoolArray:
    """Mark the beats of runs that the classifier leans to call V, but that must be conducted.

    A true ventricular run has a distinct QRS, and starts or ends abruptly.
    """
    is_conducted = np.zeros(len(rows), bool)
    for start, stop in true_runs(v_probability > _MIN_V_PROBABILITY, _MIN_RUN_BEATS):
        beat = np.median(rows[start:stop, WAVE], axis=0)
        is_dominant = _qrs_width(beat) < _NARROW_QRS and _has_same_qrs(beat, rows[start, DOMINANT])
        is_long = stop - start >= _MIN_GRADUAL_RUN_BEATS
        is_conducted[start:stop] = is_dominant or (is_long and _has_gradual_ends(rows, start, stop))
    return is_conducted
