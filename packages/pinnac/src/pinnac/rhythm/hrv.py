"""Heart rate, and heart rate variability (HRV) over the normal-to-normal intervals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.classification import NORMAL
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.pauses import MIN_PAUSE
from pinnac.ecg.spans import merge_spans, within
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.labelling import LabelledEcg
from pinnac.rhythm.overall_rhythm import NON_SINUS_REASONS, has_sinus_evidence

_EXTREME_RATE_INTERVALS = 6  # that are averaged for the lowest and the highest rate
_MIN_NORMAL_INTERVALS = 20
_MIN_NORMAL_SHARE = 0.8
_EDGE_MARGINS = np.array([-0.01, 0.01])  # seconds, so that a span includes its first and last beat
# An interval this many times longer or shorter than the local median suggests a missed, a blocked
# or a false beat.
_MAX_INTERVAL_RATIO = 1.6
_LOCAL_INTERVALS = 11


def heart_rate(detection: Detection) -> dict[str, float | None]:
    """The mean, lowest and highest rate in bpm, over the readable time, including pauses."""
    intervals = np.diff(detection.onsets)[detection.valid_intervals()]
    if not len(intervals):
        return dict.fromkeys(("mean", "min", "max"))
    window = min(_EXTREME_RATE_INTERVALS, len(intervals))
    local_means = sliding_window_view(intervals, window).mean(axis=1)
    seconds = {"mean": intervals.mean(), "min": local_means.max(), "max": local_means.min()}
    return {name: round(60 / float(interval), 1) for name, interval in seconds.items()}


def normal_intervals(ecg: LabelledEcg) -> BoolArray:
    """Mark the intervals between two N beats outside other rhythms, except pauses and outliers."""
    onsets = ecg.detection.onsets
    other_rhythms = np.concatenate([np.zeros((0, 2)), *ecg.rhythm_spans.values()])
    in_other_rhythm = within(merge_spans(other_rhythms + _EDGE_MARGINS, 0), onsets)
    is_sinus = (ecg.labels == NORMAL) & ~in_other_rhythm

    intervals = np.diff(onsets)
    is_normal = is_sinus[:-1] & is_sinus[1:] & ecg.detection.valid_intervals()
    is_normal &= (intervals > 0) & (intervals < MIN_PAUSE)
    local_median = running_percentile(intervals[is_normal], 50, _LOCAL_INTERVALS)
    log_ratios = np.log(intervals[is_normal] / local_median)
    is_normal[is_normal] = np.abs(log_ratios) < np.log(_MAX_INTERVAL_RATIO)
    return is_normal


def hrv_withheld_reason(ecg: LabelledEcg, is_normal: BoolArray, rhythm: str) -> str | None:
    """Why HRV would mislead for this recording, or None if it would not."""
    if rhythm == "af":
        return "the rhythm is atrial fibrillation"
    if rhythm == "unreadable":
        return "the recording is too noisy"
    for kind, spans in ecg.rhythm_spans.items():
        if np.diff(spans).sum() > (1 - _MIN_NORMAL_SHARE) * ecg.duration:
            return f"the beats are not sinus: there is {NON_SINUS_REASONS[kind]}"
    if len(ecg.sinus_probability) and not has_sinus_evidence(ecg):
        return "the beats do not look like those of a sinus rhythm"
    if (is_normal[:-1] & is_normal[1:]).sum() + 1 < _MIN_NORMAL_INTERVALS:
        return f"there are fewer than {_MIN_NORMAL_INTERVALS} successive normal intervals"
    share = is_normal[ecg.detection.valid_intervals()].mean()
    return f"only {share:.0%} of the intervals are normal" if share < _MIN_NORMAL_SHARE else None


def time_domain_hrv(rr_ms: Float64Array, is_normal: BoolArray) -> dict[str, float]:
    """The HRV measures. Differences are taken only between normal intervals that share a beat."""
    nn_ms, is_pair = rr_ms[is_normal], is_normal[:-1] & is_normal[1:]
    first, second = rr_ms[:-1][is_pair], rr_ms[1:][is_pair]
    differences = second - first
    measures = {
        "mean_nn_ms": nn_ms.mean(),
        "sdnn_ms": nn_ms.std(ddof=1),
        "rmssd_ms": np.sqrt(np.mean(differences**2)),
        "pnn50_percent": 100 * np.sum(np.abs(differences).round(6) > 50) / (is_pair.sum() + 1),
        "sd1_ms": differences.std(ddof=1) / np.sqrt(2),
        "sd2_ms": (second + first).std(ddof=1) / np.sqrt(2),
    }
    return {name: round(float(value), 2) for name, value in measures.items()}
