"""Arrays in a MAT or NPZ file, g.tec's among them. Variables go by their usual names."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import (
    Channel,
    ChannelType,
    channel_from_name,
    check_distinct,
    lead_of,
    numbered_names,
)
from physioprior.io.containers.variables import Variables, is_numeric, normalise_name
from physioprior.io.limits import check_size, resolve_sfreq
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.source import Format, Source
from physioprior.io.tables import Rate, Table, as_recording
from physioprior.signals.units import stated_unit

# In any case, and with or without underscores
_EEG = ("x", "data", "signals", "signal", "eeg", "epochs", "trials", "rawdata", "cleandata", "cnt")
_SIGNALS = (*_EEG, "ecg", "ekg", "val", "sig", "samples")
_RATES = ("sfreq", "fs", "srate", "sr", "rate", "sample_rate", "sampling_rate", "fsample")
_RATES_TOO = ("sampling_freq", "sampling_frequency", "sample_freq", "sample_frequency")
_NAMES = ("ch_names", "channels", "channel_names", "chan_names", "chans", "clab", "electrodes")
_LEADS = ("leads", "lead_names", "sig_name")
_LABELS = ("y", "labels", "label", "classes", "targets")
_FIRST_SAMPLES = ("pos", "latency")  # of events, from 1, in BBCI's and EEGLAB's structs


def _read(source: Source) -> Recording:
    variables = source.variables
    key = _signals_name(variables)
    signals, names = np.atleast_2d(variables.arrays[key]), variables.texts(*_NAMES, *_LEADS)
    places = [
        name
        for name in (source.markers, *_LABELS)
        if name and normalise_name(name) != normalise_name(key)
    ]
    is_epoched, found = signals.ndim == 3, variables.first(*places)
    is_long = found is not None and not is_epoched and found.size > min(signals.shape)
    labels = None if is_long else variables.texts(*places)
    if names is None and labels and len(set(labels)) == len(labels) == min(signals.shape[-2:]):
        names, labels = labels, None  # FieldTrip and others call the channels' names labels
    signals = _oriented(signals, names, len(labels or ()))
    check_size(signals.shape[-2], signals.shape[-1])
    unit = stated_unit(" ".join(set(variables.texts("unit", "units") or ())))
    channels = _channels(key, names, signals.shape[-2], unit)
    stated = variables.number(*_RATES, *_RATES_TOO)
    if not is_epoched:
        return _continuous(source, key, Table(channels, list(signals)), stated)
    check_distinct(channels)
    sfreq = resolve_sfreq(stated, source.sfreq)
    onsets = np.arange(len(signals)) * signals.shape[2] / sfreq
    place = variables.name_of(places) or ""
    epochs = Events("the variable", place, onsets, labels or [""] * len(signals))
    return EpochedRecording(source, channels, signals, sfreq, epochs)


def _signals_name(variables: Variables) -> str:
    numeric = {n: v for n, v in variables.arrays.items() if is_numeric(v) and 0 < v.ndim <= 3}
    matrices = {n: v for n, v in numeric.items() if v.ndim > 1 or normalise_name(n) in _SIGNALS}
    rows = {n: v for n, v in numeric.items() if v.ndim == 1 and _may_be_signal(n)}
    rows = rows or {
        n: v
        for n, v in numeric.items()
        if channel_from_name(n).kind is ChannelType.OTHER and v.ndim == 1
    }
    longest = max((values.size for values in rows.values()), default=0)
    found = {n: v for n, v in matrices.items() if v.size >= max(longest / 10, 1)} or rows
    largest = max((values.size for values in found.values()), default=0)
    large = [name for name, values in found.items() if 10 * values.size >= largest > 1]
    usual = {normalise_name(name): name for name in large}
    chosen = next((usual[name] for name in _SIGNALS if name in usual), None)
    if len(large) == 1 or chosen or (large and found is rows):
        return chosen or large[0]
    problem = (
        f"Any of {format_list(large)} may be the signal"
        if large
        else "It holds no array of EEG or ECG"
    )
    raise InputError(
        f"{problem}. Save it as X: (trials, channels, samples), or (channels, samples)."
    )


def _may_be_signal(name: str) -> bool:
    return channel_from_name(name).kind in (ChannelType.UNKNOWN, ChannelType.ECG) or name == "y"


def _channels(key: str, names: list[str] | None, count: int, unit: str | None) -> list[Channel]:
    is_ecg = channel_from_name(key).kind is ChannelType.ECG
    if names is None and count == 1 and normalise_name(key) not in _EEG:
        return [channel_from_name(key, unit)]
    channels = [channel_from_name(name, unit) for name in names or numbered_names(count)]
    return [
        replace(c, kind=ChannelType.ECG) if is_ecg and c.kind is ChannelType.UNKNOWN else c
        for c in channels
    ]


def _oriented(signals: NDArray[Any], names: list[str] | None, labels: int) -> NDArray[Any]:
    """Samples are the longest axis that the names and the labels leave free."""
    shape, axes = signals.shape, list(range(signals.ndim))

    def take(kind: str, count: int, usual: int) -> int:
        fitting = [axis for axis in axes if shape[axis] == count]
        if not fitting:
            raise InputError(
                f"It has {count} {kind} for an array of shape {shape}. Give one for each."
            )
        axes.remove(axis := usual if usual in fitting else fitting[0])
        return axis

    trials = take("labels", labels, 0) if labels and signals.ndim == 3 else None
    channels = take("channel names", len(names), signals.ndim - 2) if names else None
    axes.remove(samples := max(reversed(axes), key=lambda axis: shape[axis]))
    channels = axes.pop() if channels is None else channels
    return signals.transpose(*axes, *([] if trials is None else [trials]), channels, samples)


def _continuous(source: Source, key: str, table: Table, stated: float | None) -> Recording:
    """Other variables with a value for each sample are further columns."""
    variables, first = source.variables, table.values[0]
    assert first is not None
    is_matrix = variables.arrays[key].ndim == 2 or normalise_name(key) in _EEG
    for row, values in enumerate(table.values):
        if is_matrix and table.channels[row].kind is ChannelType.UNKNOWN and not np.any(values):
            table.channels[row] = replace(table.channels[row], guessed=False)  # the reference
    for name, values in variables.arrays.items():
        if name == key or values.size != len(first) or values.size not in values.shape:
            continue
        channel = channel_from_name(name)
        if not is_numeric(values):
            values = np.array([code_name(value) for value in values.ravel()], object)
        if channel.kind is ChannelType.UNKNOWN and (
            values.dtype == object or (is_matrix and not lead_of(name))
        ):
            channel = channel.taken_as(ChannelType.CODES, "another variable")
        table.channels.append(channel)
        table.values.append(values.ravel())
    recording = as_recording(source, table, Rate(stated), place="the variable")
    recording.events = [*_listed_events(source, recording.sfreq), *recording.events]
    return recording


def _listed_events(source: Source, sfreq: float) -> Iterator[Events]:
    """MNE's (sample, 0, code) rows, or labels with onsets in seconds or with first samples."""
    variables = source.variables
    for name in dict.fromkeys(
        variables.name_of([candidate]) for candidate in (source.markers or "", "events")
    ):
        rows = variables.arrays.get(name or "", np.zeros(0))
        if name and rows.ndim == 2 and rows.shape[1] in (2, 3) and is_numeric(rows):
            yield Events(
                "the variable", name, rows[:, 0] / sfreq, list(map(code_name, rows[:, -1]))
            )
    seconds, firsts = variables.first("onsets", "onset"), variables.first(*_FIRST_SAMPLES)
    if seconds is None and firsts is not None and is_numeric(firsts):
        seconds = (firsts - 1.0) / sfreq
    if seconds is None or not is_numeric(seconds):
        return
    for name in dict.fromkeys(
        variables.name_of([candidate]) for candidate in (source.markers or "", *_LABELS, "type")
    ):
        if name and len(names := np.array(variables.texts(name) or [])) == seconds.size:
            known = names != "nan"  # a competition's test trials
            yield Events("the variable", name, 1.0 * seconds.ravel()[known], names[known].tolist())


FORMATS = (
    Format("MAT", (".mat",), _read),
    Format("NPZ", (".npz",), _read),
    Format("NPY", (".npy",), _read),
)
