"""vfdb, cinc2015, chapman and ptbxl as strips: 10 s of one lead, with one label."""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from physioprior._utils.errors import InputError, format_list, import_extra
from physioprior.datasets import cinc2015, twelve_lead
from physioprior.datasets.holters import VFDB
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import read_ecg_leads
from physioprior.io.formats.wfdb_records import wfdb_errors
from physioprior.signals.arrays import Float32Array
from physioprior.signals.beats import Beats

_STRIP_SECONDS = 10  # also the longest time that a monitor may take to raise an alarm
_VFDB_RHYTHMS = {
    **dict.fromkeys(("N", "NSR"), "sinus"),
    **dict.fromkeys(("VF", "VFIB", "VFL"), "vf"),
    "VT": "vt",
    "AFIB": "af",
    "NOISE": "unreadable",
}


class _Strip(NamedTuple):
    samples: Float32Array  # in mV; NaN where invalid
    sfreq: float
    label: str
    subject: str


def locate(request: Request) -> Path:
    if request.dataset == "vfdb":
        return VFDB.locate(request, request.subjects)
    if request.dataset == "cinc2015":
        return cinc2015.locate(request)
    is_chapman = request.dataset == "chapman"
    return twelve_lead.locate_chapman(request) if is_chapman else twelve_lead.locate_ptbxl(request)


def load(request: Request) -> Beats:
    """Load a row for each strip, in mV. Invalid samples are interpolated."""
    readers = {"vfdb": _rhythm_strips, "cinc2015": _alarm_strips}
    strips, invalid = [], []
    for strip in readers.get(request.dataset, _resting_strips)(request):
        if np.isfinite(strip.samples).any():
            strips.append(strip._replace(samples=_interpolate_invalid(strip.samples)))
        else:
            invalid.append(strip.subject)
    if not strips:
        raise InputError(f"These records of {request.dataset} hold no valid strip. Choose others.")
    if invalid:
        names = format_list(invalid, 5)
        warnings.warn(f"Left out, for lack of valid samples: {names}.", stacklevel=2)
    if len({(len(strip.samples), strip.sfreq) for strip in strips}) > 1:
        folder = locate(request)
        raise InputError(f"The records in {folder} differ in rate or length. Download them again.")
    rows, rates, labels, subjects = zip(*strips, strict=True)
    return Beats(np.array(rows), rates[0], np.array(labels), np.array(subjects))


def _interpolate_invalid(samples: Float32Array) -> Float32Array:
    valid = np.flatnonzero(np.isfinite(samples))
    return np.interp(np.arange(len(samples)), valid, samples[valid]).astype(np.float32)


def _rhythm_strips(request: Request) -> Iterator[_Strip]:
    """Cut vfdb into consecutive strips from the start of each rhythm. None spans two rhythms."""
    folder = locate(request)
    for name in request.choose("record", VFDB.available_records(folder), folder):
        signals, sfreq, _ = read_ecg_leads(folder / name)
        with wfdb_errors(annotation_file := folder / f"{name}.atr"):
            # wfdb accepts a truncated file, and its last rhythm would then last to the end.
            if not annotation_file.read_bytes().endswith(b"\0\0"):
                raise InputError(f"{annotation_file} is truncated. Copy or download it again.")
            changes = import_extra("wfdb", "ecg").rdann(str(folder / name), "atr")
        episodes = pairwise([*changes.sample, signals.shape[1]])
        length = round(_STRIP_SECONDS * sfreq)
        for (onset, end), note in zip(episodes, changes.aux_note, strict=True):
            label = _VFDB_RHYTHMS.get(note.strip("(\0"), "other")
            for start in range(onset, end - length + 1, length):
                yield _Strip(signals[0, start : start + length], sfreq, label, name)


def _alarm_strips(request: Request) -> Iterator[_Strip]:
    """Cut the time before each alarm from the lead that has the most valid samples there."""
    for alarm in cinc2015.read_alarms(request):
        signals, sfreq, _ = read_ecg_leads(alarm.record)
        leads = signals[:, : round(alarm.time_s * sfreq)][:, -round(_STRIP_SECONDS * sfreq) :]
        best_lead = leads[np.isfinite(leads).sum(axis=1).argmax()]
        yield _Strip(best_lead, sfreq, "vt" if alarm.is_true else "false-alarm", alarm.record.name)


def _resting_strips(request: Request) -> Iterator[_Strip]:
    read = twelve_lead.read_chapman if request.dataset == "chapman" else twelve_lead.read_ptbxl
    for resting in read(request):
        signals, sfreq, _ = read_ecg_leads(resting.record, "II")
        findings = resting.findings
        label = "af" if "af" in findings else "sinus" if findings == {"sinus"} else "other"
        yield _Strip(signals[0], sfreq, label, resting.patient)
