"""Heart rate, and its variability over the normal intervals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.classification import NORMAL
from pinnac.ecg.detection import Detection
from pinnac.ecg.detection.pauses import PAUSE
from pinnac.ecg.spans import merge_spans, within
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.labelling import LabelledEcg
from pinnac.rhythm.overall_rhythm import REASONS, has_sinus_evidence

_AVERAGED = 6  # intervals, for the lowest and the highest rate
_FEWEST, _LEAST_SHARE = 20, 0.8  # of normal intervals
_STRAY = 1.6  # times longer or shorter than those around: a missed, a blocked or a false beat


def heart_rate(found: Detection) -> dict[str, float | None]:
    """In beats a minute, over the time that could be read. Pauses count."""
    gaps = np.diff(found.onsets)[found.joined()]
    if not len(gaps):
        return dict.fromkeys(("mean", "min", "max"))
    means = sliding_window_view(gaps, min(_AVERAGED, len(gaps))).mean(axis=1)
    intervals = {"mean": gaps.mean(), "min": means.max(), "max": means.min()}
    return {name: round(60 / float(seconds), 1) for name, seconds in intervals.items()}


def normal_intervals(labelled: LabelledEcg) -> BoolArray:
    """Those between two N beats, outside other rhythms, and without a gap, a pause or a stray."""
    onsets, others = labelled.found.onsets, [np.zeros((0, 2)), *labelled.rhythms.values()]
    in_other_rhythm = within(
        merge_spans(np.concatenate(others) + np.array([-0.01, 0.01]), 0), onsets
    )
    sinus, gaps = (labelled.labels == NORMAL) & ~in_other_rhythm, np.diff(onsets)
    normal = sinus[:-1] & sinus[1:] & labelled.found.joined() & (gaps > 0) & (gaps < PAUSE)
    ratios = gaps[normal] / running_percentile(gaps[normal], 50, 11)
    normal[normal] = np.abs(np.log(ratios)) < np.log(_STRAY)
    return normal


def reason_without_hrv(labelled: LabelledEcg, normal: BoolArray, rhythm: str) -> str | None:
    if rhythm == "af":
        return "the rhythm is atrial fibrillation"
    if rhythm == "unreadable":
        return "the recording is too noisy"
    for kind, spans in labelled.rhythms.items():
        if np.diff(spans).sum() > (1 - _LEAST_SHARE) * labelled.seconds:
            return f"the beats are not sinus: there is {REASONS[kind]}"
    if len(labelled.sinus) and not has_sinus_evidence(labelled):
        return "the beats do not look like those of a sinus rhythm"
    if (normal[:-1] & normal[1:]).sum() + 1 < _FEWEST:
        return f"there are fewer than {_FEWEST} successive normal intervals"
    share = normal[labelled.found.joined()].mean()
    return f"only {share:.0%} of the intervals are normal" if share < _LEAST_SHARE else None


def time_domain_hrv(milliseconds: Float64Array, normal: BoolArray) -> dict[str, float]:
    """Differences are taken only between intervals that share a beat."""
    both, nn_intervals = normal[:-1] & normal[1:], milliseconds[normal]
    first, second = milliseconds[:-1][both], milliseconds[1:][both]
    measures = {
        "mean_nn_ms": nn_intervals.mean(),
        "sdnn_ms": nn_intervals.std(ddof=1),
        "rmssd_ms": np.sqrt(np.mean((second - first) ** 2)),
        "pnn50_percent": 100 * np.sum(np.abs(second - first).round(6) > 50) / (both.sum() + 1),
        "sd1_ms": (second - first).std(ddof=1) / np.sqrt(2),
        "sd2_ms": (second + first).std(ddof=1) / np.sqrt(2),
    }
    return {name: round(float(value), 2) for name, value in measures.items()}
