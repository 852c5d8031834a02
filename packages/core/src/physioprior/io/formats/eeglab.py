"""EEGLAB's sets, continuous or epoched, with their samples inside or in an .fdt file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.annotations.events import code_name
from physioprior.io.containers.mat_elements import check_mat
from physioprior.io.containers.variables import read_mat
from physioprior.io.formats import _mne
from physioprior.io.limits import reader_errors
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.source import Format, Source


def _read(source: Source) -> Recording:
    found = {source.path.stem + suffix: source.beside(suffix) for suffix in (".set", ".fdt")}
    if (path := source.beside(".set")) is None:
        raise _mne.half_of_a_set(source.path.with_suffix(".set"))
    parts = {name: part for name, part in found.items() if part}
    source = _mne.as_named(replace(source, path=path), parts)
    with reader_errors("EEGLAB"):
        check_mat(source.path)
    try:
        recording = _mne.continuous_or_epoched(
            source, "EEGLAB", "read_raw_eeglab", "read_epochs_eeglab"
        )
    except InputError as error:
        if isinstance(error.__cause__, FileNotFoundError):
            raise _mne.half_of_a_set(source.path.with_suffix(".fdt")) from error
        raise
    if isinstance(recording, EpochedRecording):
        with reader_errors("EEGLAB"):
            labels = _events_at_zero(source.path, 1000 / recording.sfreq)
        if len(labels) == len(recording.epochs.names):
            recording.epochs = replace(recording.epochs, names=labels)
    return recording


def _events_at_zero(path: Path, sample_ms: float) -> list[str]:
    """Each epoch's own event. MNE joins its name to those of all others in the epoch."""
    content = read_mat(path, ["EEG", "epoch"])
    epochs = content.get("EEG", content).get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= epochs.keys():
        return []

    def at_zero(types: Any, latencies: Any) -> str:
        away = np.abs(np.ravel(latencies).astype(float))
        if not len(away):
            return ""
        names = np.ravel(np.array(types, object))[away <= away.min() + sample_ms / 2]
        return "/".join(dict.fromkeys(map(code_name, names)))

    pairs = zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    return [at_zero(*pair) for pair in pairs]


FORMATS = (Format("EEGLAB", (".set", ".fdt"), _read),)
