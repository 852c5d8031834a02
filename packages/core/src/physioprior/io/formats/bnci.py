"""The MAT files of BNCI Horizon 2020: runs, each with X, its trials' first samples, and y."""

from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import Channel, ChannelType, channel_from_name, numbered_names
from physioprior.io.limits import reader_errors, resolve_sfreq
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source

_FIELDS = {"X", "y", "trial", "fs"}
_GRAZ = {25: 2.0, 6: 3.0}  # channels of the competition's 2a and 2b → seconds before the cue


def _runs(source: Source) -> list[dict[str, Any]]:
    data = source.variables.content.get("data")
    if isinstance(data, dict) and isinstance(data.get("X"), list):  # an array of structs
        data = [
            dict(zip(data, run_fields, strict=False))
            for run_fields in zip(*data.values(), strict=False)
        ]
    runs: list[Any] = data if isinstance(data, list) else [data]
    if not all(isinstance(run, dict) and run.keys() >= _FIELDS for run in runs):
        return []
    # The P300 sets have a label for each sample, and are read as any arrays.
    return runs if all(np.size(run["y"]) == np.size(run["trial"]) for run in runs) else []


def _read(source: Source) -> InMemoryRecording:
    everything = _runs(source)
    runs = [run for run in everything if np.size(run["trial"])] or everything
    with reader_errors("BNCI's MAT"):
        rates = {float(run["fs"]) for run in runs}
        if len(rates) > 1:
            raise InputError("Its runs differ in their rates. Save each in a file of its own.")
        sfreq, count = resolve_sfreq(rates.pop(), source.sfreq), np.shape(runs[0]["X"])[1]
        # A second without samples parts the runs, so that no trial spans two.
        gap = np.full((round(sfreq), count), np.nan, np.float32)
        parts = [part for run in runs for part in (np.asarray(run["X"], np.float32), gap)][:-1]
        firsts = np.cumsum([0, *map(len, parts)])[::2]
        starts = [np.ravel(run["trial"]) - 1.0 + at for run, at in zip(runs, firsts, strict=True)]
        onsets, values = np.concatenate(starts) / sfreq, list(np.concatenate(parts).T)
        codes = [code_name(code) for run in runs for code in np.ravel(run["y"])]
        classes = [str(name) for name in np.ravel(runs[-1].get("classes", []))]
        names = [str(name) for name in np.ravel(runs[0].get("channels", []))]
        flagged = sum(np.count_nonzero(run.get("artifacts", 0)) for run in runs)
    channels = [
        channel_from_name(name, "uV")
        for name in (names if len(names) == count else numbered_names(count))
    ]
    notes = []
    if count in _GRAZ and "artifacts" in runs[0]:
        channels[-3:] = [Channel(f"EOG {number}", ChannelType.EOG, "uV") for number in (1, 2, 3)]
        notes.append(
            f"its events are the trials' starts, and each cue comes {_GRAZ[count]:g} s later."
        )
    if flagged:
        notes.append(
            f"kept {format_count(flagged, 'trial')} that it flags for artefacts, as MOABB does."
        )
    if len(runs) < len(everything):
        source.note(f"left out {format_count(len(everything) - len(runs), 'run')} without trials.")
    words = dict(zip(numbered_names(len(classes)), classes, strict=True))
    events = [
        Events("the field", field, onsets, field_names, notes=tuple(notes))
        for field, field_names in (
            ("classes", [words.get(code, code) for code in codes]),
            ("y", codes),
        )
        if field == "y" or words
    ]
    return InMemoryRecording(source, channels, values, sfreq, events=events)


FORMATS = (Format("BNCI", (".mat",), _read, _runs),)
