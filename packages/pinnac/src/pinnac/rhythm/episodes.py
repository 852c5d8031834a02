"""Episodes: stretches of a recording in which the rhythm is of one kind."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.classification import ATRIAL, VENTRICULAR
from pinnac.ecg.detection.pauses import MIN_PAUSE
from pinnac.ecg.lead import true_runs
from pinnac.features.percentiles import running_percentile
from pinnac.rhythm.labelling import LabelledEcg
from pinnac.rhythm.rules.sustained import required_duration

EPISODE_KINDS = (  # the gravest first
    "fast-activity",
    "pause",
    "v-run",
    "wide-rhythm",
    "av-block",
    "af",
    "flutter",
    "svt",
    "paced",
    "bradycardia",
    "tachycardia",
    "s-run",
    "couplet",
    "bigeminy",
    "trigeminy",
    "unusable",
)
BRADYCARDIA_BPM, TACHYCARDIA_BPM = 50, 100

_MIN_RATE_DURATION = 15.0  # seconds of bradycardia or tachycardia
_RATE_INTERVALS = 12  # in the mean rate: a multiple of the periods of bigeminy and trigeminy
_RATE_HYSTERESIS = 0.05  # as a share of the limit, so that a rate near it makes only one episode

# The beats are written as letters: V, S, or n for any other. A space is an interrupted interval.
_PATTERNS = {
    "v-run": "V{3,}",
    "couplet": "(?<!V)VV(?!V)",
    "s-run": "S{3,}",
    "bigeminy": "(?<!V)V([nS]V(?!V)){2,}",
    "trigeminy": "(?<!V)V([nS]{2}V(?!V)){2,}",
}


@dataclass(frozen=True)
class Episode:
    """A period in which the rhythm is of one kind.

    Attributes
    ----------
    kind : str
        Such as `"af"`, `"pause"`, `"v-run"` or `"unusable"`.
    onset_s : float
        The start, in seconds from the start of the recording.
    duration_s : float
        The length, in seconds.
    """

    kind: str
    onset_s: float
    duration_s: float


def find_episodes(ecg: LabelledEcg) -> list[Episode]:
    """All episodes by kind, the gravest first, and then by time. Different kinds may overlap."""
    detection = ecg.detection
    spans = {
        "fast-activity": detection.fast_activity,
        "pause": detection.pauses,
        "unusable": detection.unusable,
        **ecg.rhythm_spans,
    }
    if len(detection.onsets):
        spans |= _rate_spans(ecg) | _pattern_spans(ecg)
    return [
        Episode(kind, round(start, 3), round(end - start, 3))
        for kind in EPISODE_KINDS
        for start, end in np.reshape(spans.get(kind, ()), (-1, 2)).tolist()
    ]


def _rate_spans(ecg: LabelledEcg) -> dict[str, Float64Array]:
    """The spans of bradycardia and of tachycardia."""
    onsets, is_valid = ecg.detection.onsets, ecg.detection.valid_intervals()
    intervals = np.diff(onsets)[is_valid]
    # Long intervals are capped, so that a single pause does not make a bradycardia.
    cap = 1.5 * np.maximum(running_percentile(intervals, 50, 5), MIN_PAUSE / 2)
    bpm = np.full(len(is_valid), np.nan)
    bpm[is_valid] = 60 / ndimage.uniform_filter1d(np.minimum(intervals, cap), _RATE_INTERVALS)
    min_duration = required_duration(_MIN_RATE_DURATION, ecg.duration)

    def sustained_spans(is_beyond_limit: BoolArray, is_near_limit: BoolArray) -> Float64Array:
        beat_pairs = []
        for start, stop in true_runs(is_near_limit, 1):
            beyond = start + np.flatnonzero(is_beyond_limit[start:stop])
            if (onsets[beyond + 1] - onsets[beyond]).sum() >= min_duration:
                beat_pairs.append((beyond[0], beyond[-1] + 1))
        return onsets[np.array(beat_pairs, int)]

    slow, fast = BRADYCARDIA_BPM, TACHYCARDIA_BPM
    return {
        "bradycardia": sustained_spans(bpm < slow, bpm < (1 + _RATE_HYSTERESIS) * slow),
        "tachycardia": sustained_spans(bpm > fast, bpm > (1 - _RATE_HYSTERESIS) * fast),
    }


def _pattern_spans(ecg: LabelledEcg) -> dict[str, Float64Array]:
    """The spans of each pattern of ectopic beats, from its first ectopic beat to its last."""
    letters = np.select([ecg.labels == VENTRICULAR, ecg.labels == ATRIAL], ["V", "S"], "n")
    breaks = 1 + np.flatnonzero(~ecg.detection.valid_intervals())
    text = "".join(np.insert(letters, breaks, " "))
    times = np.insert(ecg.detection.onsets, breaks, 0)  # of each character
    spans = {}
    for kind, pattern in _PATTERNS.items():
        ends = [(match.start(), match.end() - 1) for match in re.finditer(pattern, text)]
        spans[kind] = times[np.array(ends, int)]
    return spans
