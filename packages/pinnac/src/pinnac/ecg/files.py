"""One lead of a recording, and the beats that someone marked in it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.files.channels import PAIR, lead_of
from physioprior.files.leads import choose_lead, ecg_leads, in_millivolts
from physioprior.files.opening import open_recording
from physioprior.files.recording import Recording
from pinnac.ecg.lead import Recorded

Annotations = tuple[NDArray[np.float64], NDArray[np.str_]]  # times in seconds, and symbols


def read_lead(path: Path, sfreq: float | None = None, wanted: str | None = None) -> Recorded:
    """``sfreq`` is the rate of a file that states none, and ``wanted`` a lead's name or number."""
    return _lead_of(open_recording(path, sfreq), wanted)


def ecg_leads_of(recording: Recording, wanted: str | None = None) -> list[Recorded]:
    """``wanted`` is names or numbers, with commas between. The default is the file's ECG leads."""
    names: list[Any] = [*wanted.split(",")] if wanted else ecg_leads(recording) or [None]
    return [_lead_of(recording, name) for name in names]


def _lead_of(recording: Recording, wanted: str | None) -> Recorded:
    name = choose_lead(recording, wanted)
    trace = in_millivolts(recording.trace(name))
    # An unknown name is not repeated: it may be a title that names the patient.
    is_known = lead_of(name) or re.fullmatch(r"[A-Z]{1,2}\d\d?|ECG_(?i:raw|clean|filtered)", name)
    shown = pair[0] if (pair := PAIR.search(name)) else name
    return Recorded(f"lead {shown}" if is_known else "the ECG", trace.values, trace.sfreq)
