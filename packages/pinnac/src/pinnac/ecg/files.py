"""One lead of a recording, and the beats that someone marked in it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.files.channels import PAIR, lead_of
from physioprior.files.companions import companion, wfdb_record
from physioprior.files.formats.wfdb_records import read_beats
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


def read_marked(
    path: Path, sfreq: float | None, wanted: str | None, markers: str | None
) -> tuple[Recorded, Annotations]:
    """With the beats in the ``.atr`` file beside it, or in the column or file ``markers``."""
    record, annotator = wfdb_record(path) or path.with_suffix(""), markers or "atr"
    is_file = markers is None or companion(Path(f"{record}.{markers}"))
    recording = open_recording(path, sfreq, None if is_file else markers)
    lead = _lead_of(recording, wanted)
    if not is_file:
        events = recording.sources[0]
        events = events[np.argsort(events.onsets, kind="stable")]
        return lead, (events.onsets, np.array(events.names))
    if found := recording.source.beside(f".{annotator}"):  # it may be in an archive
        record = Path(str(found)[: -len(annotator) - 1])
    rate = getattr(recording, "frame_rate", lead.sfreq)  # WFDB's annotations count frames
    frames = lead.seconds * rate  # of a truncated record, fewer than were annotated
    peaks, symbols = read_beats(
        record, max(frames, getattr(recording, "stated_frames", 0)), rate, annotator
    )
    return lead, (peaks[peaks < frames] / rate, symbols[peaks < frames])


def _lead_of(recording: Recording, wanted: str | None) -> Recorded:
    name = choose_lead(recording, wanted)
    trace = in_millivolts(recording.trace(name))
    # An unknown name is not repeated: it may be a title that names the patient.
    is_known = lead_of(name) or re.fullmatch(r"[A-Z]{1,2}\d\d?|ECG_(?i:raw|clean|filtered)", name)
    shown = pair[0] if (pair := PAIR.search(name)) else name
    return Recorded(f"lead {shown}" if is_known else "the ECG", trace.values, trace.sfreq)
