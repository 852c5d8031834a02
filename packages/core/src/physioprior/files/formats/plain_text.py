"""Continuous EEG in a text file. A column such as marker or label holds the events."""

from pathlib import Path

import numpy as np

from physioprior.errors import InputError
from physioprior.files.events import from_marks, is_trigger
from physioprior.files.formats.arrays import as_raw
from physioprior.files.recording import Continuous
from physioprior.files.text.samples import TextSignals
from physioprior.signals.units import microvolts_per


def open_text(path: Path, sfreq: float | None) -> Continuous:
    file = TextSignals(path)
    marks = [column for column in file.columns if is_trigger(column.name)]
    channels = [column for column in file.channels if column not in marks]
    if not channels:
        raise InputError("It has events, but no column of samples. Name the recording itself.")
    samples = file.read(channels, sfreq, marks)
    gains = np.array([microvolts_per(unit or "V") / 1e6 for unit in samples.units])
    names = [column.name or str(column.place + 1) for column in channels]
    events = [
        from_marks(f"the column {column.name}", own, samples.sfreq)
        for column, own in zip(marks, samples.marks, strict=True)
    ]
    unitless = [name for name, unit in zip(names, samples.units, strict=True) if unit is None]
    raw = as_raw(samples.signals * gains[:, None], samples.sfreq, names)
    return Continuous(path, raw, unitless, events=events)
