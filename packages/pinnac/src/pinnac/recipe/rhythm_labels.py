"""Targets for the rhythm network, from each database's own labels and from what they imply."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from pinnac.ecg.lead import true_runs
from pinnac.ecg.networks.constants import RHYTHM_CLASSES
from pinnac.features.percentiles import running_percentile
from pinnac.recipe.record import OCCURS_IN_SPAN, Record

RhythmMark = tuple[float, float, str]  # start and end in seconds, and a WFDB code such as AFIB

_ALL_CLASSES = " ".join(RHYTHM_CLASSES)
_SUPRAVENTRICULAR = "sinus af flutter svt av-block"
# WFDB code → the classes that are present, and those that are unknown
_CLASSES_BY_CODE = {
    **dict.fromkeys(("N", "NSR", "B", "T", "AB", "SBR", "PREX", "BI", "SAB"), ("sinus", "")),
    **dict.fromkeys(("VT", "VFL", "VF", "VFIB", "IVR", "VER"), ("ventricular", "af flutter")),
    **dict.fromkeys(("P", "PM"), ("paced", "af flutter av-block")),
    "AFIB": ("af", ""),
    "AFL": ("", "af flutter"),  # in DS1 it is one patient's, and hard to tell from fibrillation
    "SVTA": ("svt", "flutter"),
    "NOD": ("", "av-block"),
}
# The class of a handheld strip → the same
_CLASSES_BY_STRIP_CLASS = {
    "sinus": ("sinus", ""),
    "af": ("af", "flutter"),
    "other": ("", "sinus flutter svt av-block paced"),
    "unreadable": ("", "sinus"),
}
_MAX_STEADY_CHANGE = 0.07  # the median change from one interval to the next, as a share
# A run of S beats is a tachycardia if it is so long and so fast.
_MIN_SVT_BEATS = 8
_MAX_SVT_INTERVAL = 0.55  # seconds
_ALARM_WINDOW = 10.0  # seconds before a monitor's alarm in which its cause lies


def label_rhythm_marks(record: Record, marks: Iterable[RhythmMark]) -> None:
    previous = "N"
    for start, end, code in marks:
        if code != "NOISE":
            record.label(start, end, *_CLASSES_BY_CODE.get(code, ("", _ALL_CLASSES)))
            previous = code
        elif previous in _CLASSES_BY_CODE and "ventricular" not in _CLASSES_BY_CODE[previous][0]:
            # In vfdb, the previous rhythm goes on through noise.
            record.label(start, end, "", f"{_SUPRAVENTRICULAR} paced")


def label_steady_beats(record: Record) -> None:
    """Model-labelled: the rhythm is sinus where N beats keep a steady interval."""
    is_normal = record.labels == "N"
    normal = np.flatnonzero(is_normal[1:] & is_normal[:-1])
    nn_intervals = np.diff(record.onsets)[normal]
    changes = np.abs(np.diff(np.log(nn_intervals.clip(0.1))))
    median_changes = running_percentile(changes, 50, 21)
    at_beats = np.interp(np.arange(len(is_normal)), normal[1:], median_changes)
    is_steady = ndimage.maximum_filter1d(at_beats, 21) < _MAX_STEADY_CHANGE
    record.label(0, record.seconds, "", _SUPRAVENTRICULAR)
    for start_beat, stop_beat in true_runs(is_steady, 2):
        record.label(record.onsets[start_beat], record.onsets[stop_beat - 1], "sinus")


def label_ectopic_runs(record: Record) -> None:
    """Model-labelled: three V in a row are a ventricular rhythm, and many fast S a tachycardia."""
    for start_beat, stop_beat in true_runs(record.labels == "S", 3):
        start, end = record.onsets[start_beat] - 0.2, record.onsets[stop_beat - 1] + 0.2
        is_fast = np.median(np.diff(record.onsets[start_beat:stop_beat])) < _MAX_SVT_INTERVAL
        if is_fast and stop_beat - start_beat >= _MIN_SVT_BEATS:
            record.label(start, end, "svt", "flutter af")
        else:
            record.set_target("svt", start, end, np.nan)
            record.set_target("sinus", start, end, np.nan)
    for start_beat, stop_beat in true_runs(record.labels == "V", 3):
        start, end = record.onsets[start_beat], record.onsets[stop_beat - 1]
        record.set_target("ventricular", start - 0.4, end + 0.6, np.nan)
        record.label(start - 0.1, end + 0.2, "ventricular", "af flutter")


def label_strip(record: Record) -> None:
    record.label(0, record.seconds + 1, *_CLASSES_BY_STRIP_CLASS[record.strip_class])


def label_alarm(record: Record, is_true: bool) -> None:
    """The record ends at an alarm of ventricular tachycardia."""
    alarm = record.seconds
    if is_true:
        record.set_target("ventricular", alarm - _ALARM_WINDOW, alarm + 1, OCCURS_IN_SPAN)
    else:
        record.set_target("ventricular", alarm - 3 * _ALARM_WINDOW, alarm + 1, 0)


def label_findings(record: Record, findings: frozenset[str]) -> None:
    """A twelve-lead record's statements hold throughout, except that pacing may be on demand."""
    present = findings.intersection(RHYTHM_CLASSES)
    if "paced" in findings:
        unknown = " ".join(set(_SUPRAVENTRICULAR.split()) - present)
    elif not present:
        unknown = _SUPRAVENTRICULAR
    else:
        unknown = "av-block" if "av-block-unspecified" in findings else ""
    record.label(0, record.seconds + 1, " ".join(present), unknown)
    if "paced" in findings:
        record.set_target("paced", 0, record.seconds + 1, OCCURS_IN_SPAN)
