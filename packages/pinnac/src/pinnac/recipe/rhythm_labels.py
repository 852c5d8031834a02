"""Targets for the rhythm network, from each database's own labels and from what they imply."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from pinnac.ecg.lead import true_runs
from pinnac.ecg.networks.constants import RHYTHM_CLASSES
from pinnac.features.percentiles import running_percentile
from pinnac.recipe.record import SOMEWHERE, Record

RhythmMark = tuple[float, float, str]  # start and end in seconds, and a WFDB code such as AFIB

_ALL = " ".join(RHYTHM_CLASSES)
_ATRIAL = "sinus af flutter svt av-block"
# WFDB code → the classes that it states, and those that it leaves open
_CODES = {
    **dict.fromkeys(("N", "NSR", "B", "T", "AB", "SBR", "PREX", "BI", "SAB"), ("sinus", "")),
    **dict.fromkeys(("VT", "VFL", "VF", "VFIB", "IVR", "VER"), ("ventricular", "af flutter")),
    **dict.fromkeys(("P", "PM"), ("paced", "af flutter av-block")),
    "AFIB": ("af", ""),
    "AFL": ("", "af flutter"),  # in DS1 it is one patient's, and hard to tell from fibrillation
    "SVTA": ("svt", "flutter"),
    "NOD": ("", "av-block"),
}
# The rhythm of a handheld strip, likewise
_STRIPS = {
    "sinus": ("sinus", ""),
    "af": ("af", "flutter"),
    "other": ("", "sinus flutter svt av-block paced"),
    "unreadable": ("", "sinus"),
}
_STEADY = 0.07  # the median change from one interval to the next, as a share
_SVT_BEATS, _SVT_INTERVAL = 8, 0.55  # a run of S is a tachycardia from so many, and below seconds
_ALARM = 10.0  # seconds before a monitor's alarm in which its cause lies


def from_rhythm_marks(record: Record, marks: Iterable[RhythmMark]) -> None:
    previous = "N"
    for start, end, code in marks:
        if code != "NOISE":
            record.label(start, end, *_CODES.get(previous := code, ("", _ALL)))
        elif previous in _CODES and "ventricular" not in _CODES[previous][0]:
            record.label(start, end, "", f"{_ATRIAL} paced")  # vfdb's rhythm goes on through noise


def from_steady_beats(record: Record) -> None:
    """Model-labelled: the rhythm is sinus where N beats keep a steady interval."""
    is_normal = record.labels == "N"
    normal = np.flatnonzero(is_normal[1:] & is_normal[:-1])
    changes = np.abs(np.diff(np.log(np.diff(record.onsets)[normal].clip(0.1))))
    typical = running_percentile(changes, 50, 21)
    at_beats = np.interp(np.arange(len(is_normal)), normal[1:], typical)
    record.label(0, record.seconds, "", _ATRIAL)
    for first, stop in true_runs(ndimage.maximum_filter1d(at_beats, 21) < _STEADY, 2):
        record.label(record.onsets[first], record.onsets[stop - 1], "sinus")


def from_ectopic_runs(record: Record) -> None:
    """Model-labelled: three V in a row are a ventricular rhythm, and many fast S a tachycardia."""
    for first, stop in true_runs(record.labels == "S", 3):
        start, end = record.onsets[first] - 0.2, record.onsets[stop - 1] + 0.2
        is_fast = np.median(np.diff(record.onsets[first:stop])) < _SVT_INTERVAL
        if is_fast and stop - first >= _SVT_BEATS:
            record.label(start, end, "svt", "flutter af")
        else:
            record.set("svt", start, end, np.nan)
            record.set("sinus", start, end, np.nan)
    for first, stop in true_runs(record.labels == "V", 3):
        start, end = record.onsets[first], record.onsets[stop - 1]
        record.set("ventricular", start - 0.4, end + 0.6, np.nan)
        record.label(start - 0.1, end + 0.2, "ventricular", "af flutter")


def from_strip_class(record: Record) -> None:
    record.label(0, record.seconds + 1, *_STRIPS[record.strip_class])


def from_alarm(record: Record, is_true: bool) -> None:
    """The record ends at an alarm of ventricular tachycardia."""
    if is_true:
        record.set("ventricular", record.seconds - _ALARM, record.seconds + 1, SOMEWHERE)
    else:
        record.set("ventricular", record.seconds - 3 * _ALARM, record.seconds + 1, 0)


def from_findings(record: Record, findings: frozenset[str]) -> None:
    """A twelve-lead record's statements hold throughout, except that pacing may be on demand."""
    present = findings.intersection(RHYTHM_CLASSES)
    unknown = "av-block" * ("av-block-unspecified" in findings) if present else _ATRIAL
    if "paced" in findings:
        unknown = " ".join(set(_ATRIAL.split()) - present)
    record.label(0, record.seconds + 1, " ".join(present), unknown)
    if "paced" in findings:
        record.set("paced", 0, record.seconds + 1, SOMEWHERE)
