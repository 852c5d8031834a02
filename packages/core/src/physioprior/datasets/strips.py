"""vfdb, cinc2015, chapman and ptbxl as strips: 10 s of one lead, with one label."""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list, import_extra
from physioprior.datasets import cinc2015, twelve_lead
from physioprior.datasets.holters import VFDB
from physioprior.datasets.request import Request
from physioprior.datasets.wfdb_database import read_ecg_leads
from physioprior.io.formats.wfdb_records import explaining_failures
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import select

_SECONDS = 10  # also the longest that a monitor may take to raise an alarm
_VFDB_RHYTHMS = {
    **dict.fromkeys(("N", "NSR"), "sinus"),
    **dict.fromkeys(("VF", "VFIB", "VFL"), "vf"),
    "VT": "vt",
    "AFIB": "af",
    "NOISE": "unreadable",
}


class _Strip(NamedTuple):
    samples: NDArray[np.float32]  # in mV; NaN where invalid
    sfreq: float
    label: str
    subject: str


def locate(request: Request) -> Path:
    if request.dataset == "vfdb":
        return VFDB.locate(request, request.subjects)
    return {
        "cinc2015": cinc2015.locate,
        "chapman": twelve_lead.locate_chapman,
        "ptbxl": twelve_lead.locate_ptbxl,
    }[request.dataset](request)


def load(request: Request) -> Beats:
    """A row for each strip, in mV. Invalid samples are interpolated."""
    cut = {"vfdb": _episodes, "cinc2015": _alarms}.get(request.dataset, _resting)
    strips, invalid = [], []
    for strip in cut(request):
        if np.isfinite(strip.samples).any():
            strips.append(strip._replace(samples=_interpolated(strip.samples)))
        else:
            invalid.append(strip.subject)
    if not strips:
        raise InputError(f"These records of {request.dataset} hold no valid strip. Choose others.")
    if invalid:
        warnings.warn(
            f"Left out, for lack of valid samples: {format_list(invalid, 5)}.", stacklevel=2
        )
    if len({(len(strip.samples), strip.sfreq) for strip in strips}) > 1:
        raise InputError(
            f"The records in {locate(request)} differ in rate or length. Download them again."
        )
    rows, rates, labels, subjects = zip(*strips, strict=True)
    return Beats(np.array(rows), rates[0], np.array(labels), np.array(subjects))


def _interpolated(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    valid = np.flatnonzero(np.isfinite(samples))
    return np.interp(np.arange(len(samples)), valid, samples[valid]).astype(np.float32)


def _episodes(request: Request) -> Iterator[_Strip]:
    """Consecutive strips from the start of each annotated rhythm. None spans two."""
    folder = locate(request)
    for name in select("record", request.subjects, VFDB.present(folder), str(folder)):
        signals, sfreq, _ = read_ecg_leads(folder / name)
        with explaining_failures(annotations := folder / f"{name}.atr"):
            # wfdb reads a cut file without complaint, and its last rhythm would last to the end.
            if not annotations.read_bytes().endswith(b"\0\0"):
                raise InputError(f"{annotations} is truncated. Copy or download it again.")
            changes = import_extra("wfdb", "ecg").rdann(str(folder / name), "atr")
        bounds, width = pairwise([*changes.sample, signals.shape[1]]), round(_SECONDS * sfreq)
        for (onset, end), note in zip(bounds, changes.aux_note, strict=True):
            label = _VFDB_RHYTHMS.get(note.strip("(\0"), "other")
            for start in range(onset, end - width + 1, width):
                yield _Strip(signals[0, start : start + width], sfreq, label, name)


def _alarms(request: Request) -> Iterator[_Strip]:
    for alarm in cinc2015.read_alarms(request):
        signals, sfreq, _ = read_ecg_leads(alarm.record)
        leads = signals[:, : round(alarm.time_s * sfreq)][:, -round(_SECONDS * sfreq) :]
        most_valid = leads[np.isfinite(leads).sum(axis=1).argmax()]
        label = "vt" if alarm.is_true else "false-alarm"
        yield _Strip(most_valid, sfreq, label, alarm.record.name)


def _resting(request: Request) -> Iterator[_Strip]:
    read = twelve_lead.read_chapman if request.dataset == "chapman" else twelve_lead.read_ptbxl
    for resting in read(request):
        signals, sfreq, _ = read_ecg_leads(resting.record, "II")
        findings = resting.findings
        label = "af" if "af" in findings else "sinus" if findings == {"sinus"} else "other"
        yield _Strip(signals[0], sfreq, label, resting.patient)
