"""The MAT files of BNCI Horizon 2020: runs, each with X, its trials' first samples, and y."""

from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import Channel, ChannelType, channel_from_name, numbered_names
from physioprior.io.limits import reader_errors, resolve_sfreq
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source

_RUN_FIELDS = {"X", "y", "trial", "fs"}
# The number of channels in BCI Competition IV 2a and 2b → seconds from a trial's start to its cue
_CUE_DELAYS = {25: 2.0, 6: 3.0}


def _find_runs(source: Source) -> list[dict[str, Any]]:
    """Return the file's runs, or nothing if it has another layout."""
    data = source.variables.content.get("data")
    if isinstance(data, dict) and isinstance(data.get("X"), list):  # an array of structs
        data = [dict(zip(data, run, strict=False)) for run in zip(*data.values(), strict=False)]
    runs: list[Any] = data if isinstance(data, list) else [data]
    if not all(isinstance(run, dict) and run.keys() >= _RUN_FIELDS for run in runs):
        return []
    # The P300 sets have a label for each sample, and are read like any other arrays.
    return runs if all(np.size(run["y"]) == np.size(run["trial"]) for run in runs) else []


def _read(source: Source) -> InMemoryRecording:
    all_runs = _find_runs(source)
    runs = [run for run in all_runs if np.size(run["trial"])] or all_runs
    with reader_errors("BNCI's MAT"):
        rates = {float(run["fs"]) for run in runs}
        if len(rates) > 1:
            raise InputError("Its runs differ in their rates. Save each in a file of its own.")
        sfreq, n_channels = resolve_sfreq(rates.pop(), source.sfreq), np.shape(runs[0]["X"])[1]
        # A second of NaN separates the runs, so that no trial spans two.
        gap = np.full((round(sfreq), n_channels), np.nan, np.float32)
        parts = [part for run in runs for part in (np.asarray(run["X"], np.float32), gap)][:-1]
        offsets = np.cumsum([0, *map(len, parts)])[::2]  # each run's first sample
        starts = [np.ravel(run["trial"]) - 1.0 + offsets[n] for n, run in enumerate(runs)]
        onsets, values = np.concatenate(starts) / sfreq, list(np.concatenate(parts).T)
        codes = [code_name(code) for run in runs for code in np.ravel(run["y"])]
        classes = [str(name) for name in np.ravel(runs[-1].get("classes", []))]
        names = [str(name) for name in np.ravel(runs[0].get("channels", []))]
        n_flagged = sum(np.count_nonzero(run.get("artifacts", 0)) for run in runs)
    names = names if len(names) == n_channels else numbered_names(n_channels)
    channels = [channel_from_name(name, "uV") for name in names]
    notes = []
    if (delay := _CUE_DELAYS.get(n_channels)) and "artifacts" in runs[0]:
        channels[-3:] = [Channel(f"EOG {number}", ChannelType.EOG, "uV") for number in (1, 2, 3)]
        notes.append(f"its events are the trials' starts, and each cue comes {delay:g} s later.")
    if n_flagged:
        count = format_count(n_flagged, "trial")
        notes.append(f"kept {count} that it flags for artefacts, as MOABB does.")
    if len(runs) < len(all_runs):
        source.note(f"left out {format_count(len(all_runs) - len(runs), 'run')} without trials.")
    events = [Events("the field", "y", onsets, codes, notes=tuple(notes))]
    if classes:
        class_of_code = dict(zip(numbered_names(len(classes)), classes, strict=True))
        labels = [class_of_code.get(code, code) for code in codes]
        events.insert(0, Events("the field", "classes", onsets, labels, notes=tuple(notes)))
    return InMemoryRecording(source, channels, values, sfreq, events=events)


FORMATS = (Format("BNCI", (".mat",), _read, _find_runs),)
