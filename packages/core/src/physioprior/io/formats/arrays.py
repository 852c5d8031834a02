"""Arrays in a MAT, NPZ or NPY file, such as g.tec's. Variables are recognised by usual names."""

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
    check_unique_electrodes,
    lead_name,
    numbered_names,
)
from physioprior.io.containers.variables import Variables, is_numeric, normalise_name
from physioprior.io.limits import check_size, resolve_sfreq
from physioprior.io.recording import EpochedRecording, Recording
from physioprior.io.source import Format, Source
from physioprior.io.tables import RateHints, Table, as_recording
from physioprior.signals.units import parse_unit

# The usual names of variables, in any letter case, and with or without underscores
_EEG = ("x", "data", "signals", "signal", "eeg", "epochs", "trials", "rawdata", "cleandata", "cnt")
_SIGNALS = (*_EEG, "ecg", "ekg", "val", "sig", "samples")
_RATES = ("sfreq", "fs", "srate", "sr", "rate", "sample_rate", "sampling_rate", "fsample")
_FREQUENCIES = ("sampling_freq", "sampling_frequency", "sample_freq", "sample_frequency")
_CHANNELS = ("ch_names", "channels", "channel_names", "chan_names", "chans", "clab", "electrodes")
_LEADS = ("leads", "lead_names", "sig_name")
_LABELS = ("y", "labels", "label", "classes", "targets")
_ONSET_SAMPLES = ("pos", "latency")  # counted from 1, in BBCI's and EEGLAB's structs


def _read(source: Source) -> Recording:
    variables = source.variables
    key = _find_signal_variable(variables)
    signals, names = np.atleast_2d(variables.arrays[key]), variables.texts(*_CHANNELS, *_LEADS)
    is_epoched = signals.ndim == 3
    candidates = filter(None, (source.markers, *_LABELS))
    label_keys = [name for name in candidates if normalise_name(name) != normalise_name(key)]
    label_key = variables.find_name(*label_keys) or ""
    n_labels = variables.arrays[label_key].size if label_key else 0
    is_per_sample = not is_epoched and n_labels > min(signals.shape)
    labels = None if is_per_sample else variables.texts(*label_keys)
    if names is None and labels and len(set(labels)) == len(labels) == min(signals.shape[-2:]):
        names, labels = labels, None  # FieldTrip and others call the channels' names labels
    signals = _orient(signals, len(names or ()), len(labels or ()))
    check_size(signals.shape[-2], signals.shape[-1])
    unit = parse_unit(" ".join(set(variables.texts("unit", "units") or ())))
    channels = _describe_channels(key, names, signals.shape[-2], unit)
    stated_sfreq = variables.number(*_RATES, *_FREQUENCIES)
    if not is_epoched:
        return _read_continuous(source, key, Table(channels, list(signals)), stated_sfreq)
    check_unique_electrodes(channels)
    sfreq = resolve_sfreq(stated_sfreq, source.sfreq)
    onsets = np.arange(len(signals)) * signals.shape[2] / sfreq
    epochs = Events("the variable", label_key, onsets, labels or [""] * len(signals))
    return EpochedRecording(source, channels, signals, sfreq, epochs)


def _find_signal_variable(variables: Variables) -> str:
    """Choose among the large numeric arrays: those with at least a tenth of the largest's size."""
    arrays = {n: v for n, v in variables.arrays.items() if is_numeric(v) and 0 < v.ndim <= 3}
    # These dictionaries map a name to the array's size.
    matrices = {n: v.size for n, v in arrays.items() if v.ndim > 1 or normalise_name(n) in _SIGNALS}
    kinds = {name: channel_from_name(name).kind for name in arrays if arrays[name].ndim == 1}
    likely = (ChannelType.UNKNOWN, ChannelType.ECG)
    vectors = {name: arrays[name].size for name in kinds if kinds[name] in likely or name == "y"}
    vectors = vectors or {n: arrays[n].size for n in kinds if kinds[n] is ChannelType.OTHER}
    min_size = max(max(vectors.values(), default=0) / 10, 1)
    sizes = {name: size for name, size in matrices.items() if size >= min_size} or vectors
    largest = max(sizes.values(), default=0)
    large = [name for name, size in sizes.items() if 10 * size >= largest > 1]
    spellings = {normalise_name(name): name for name in large}
    if usual := [spellings[name] for name in _SIGNALS if name in spellings]:
        return usual[0]
    if len(large) == 1 or (large and sizes is vectors):
        return large[0]
    remedy = "Save it as X: (trials, channels, samples), or (channels, samples)."
    if large:
        raise InputError(f"Any of {format_list(large)} may be the signal. {remedy}")
    raise InputError(f"It holds no array of EEG or ECG. {remedy}")


def _describe_channels(
    key: str, names: list[str] | None, n_channels: int, unit: str | None
) -> list[Channel]:
    if names is None and n_channels == 1 and normalise_name(key) not in _EEG:
        return [channel_from_name(key, unit)]
    channels = [channel_from_name(name, unit) for name in names or numbered_names(n_channels)]
    is_ecg = channel_from_name(key).kind is ChannelType.ECG
    default = ChannelType.ECG if is_ecg else ChannelType.UNKNOWN
    return [replace(c, kind=default) if c.kind is ChannelType.UNKNOWN else c for c in channels]


def _orient(signals: NDArray[Any], n_names: int, n_labels: int) -> NDArray[Any]:
    """Transpose to ([trials,] channels, samples).

    The numbers of labels and of names fix their axes. The longest other axis holds the samples.
    """
    shape, free_axes = signals.shape, list(range(signals.ndim))

    def take_axis(what: str, size: int, usual_axis: int) -> int:
        if not (fitting := [axis for axis in free_axes if shape[axis] == size]):
            problem = f"It has {size} {what} for an array of shape {shape}."
            raise InputError(f"{problem} Give one for each.")
        free_axes.remove(axis := usual_axis if usual_axis in fitting else fitting[0])
        return axis

    trial_axis = [take_axis("labels", n_labels, 0)] if n_labels and signals.ndim == 3 else []
    channel_axis = [take_axis("channel names", n_names, signals.ndim - 2)] if n_names else []
    free_axes.remove(time_axis := max(reversed(free_axes), key=lambda axis: shape[axis]))
    return signals.transpose(*trial_axis, *free_axes, *channel_axis, time_axis)


def _read_continuous(source: Source, key: str, table: Table, sfreq: float | None) -> Recording:
    """The other variables that have a value for each sample become further columns."""
    assert table.values[0] is not None
    arrays, n_samples = source.variables.arrays, len(table.values[0])
    is_matrix = arrays[key].ndim == 2 or normalise_name(key) in _EEG
    for row, values in enumerate(table.values):
        if is_matrix and table.channels[row].kind is ChannelType.UNKNOWN and not np.any(values):
            table.channels[row] = replace(table.channels[row], is_guessed=False)  # the reference
    for name, values in arrays.items():
        if name == key or values.size != n_samples or n_samples not in values.shape:
            continue
        channel, is_text = channel_from_name(name), not is_numeric(values)
        if is_text:
            values = np.array([code_name(value) for value in values.ravel()], object)
        is_other_variable = is_text or (is_matrix and not lead_name(name))
        if channel.kind is ChannelType.UNKNOWN and is_other_variable:
            channel = channel.with_type(ChannelType.CODES, "another variable")
        table.channels.append(channel)
        table.values.append(values.ravel())
    recording = as_recording(source, table, RateHints(sfreq), event_origin="the variable")
    recording.events = [*_read_event_lists(source, recording.sfreq), *recording.events]
    return recording


def _read_event_lists(source: Source, sfreq: float) -> Iterator[Events]:
    """Yield MNE's (sample, 0, code) rows, and labels that have onsets in seconds or in samples."""
    variables = source.variables

    def existing(*names: str) -> list[str]:
        spellings = map(variables.find_name, (source.markers or "", *names))
        return list(dict.fromkeys(filter(None, spellings)))

    for name in existing("events"):
        rows = variables.arrays[name]
        if rows.ndim == 2 and rows.shape[1] in (2, 3) and is_numeric(rows):
            codes = list(map(code_name, rows[:, -1]))
            yield Events("the variable", name, rows[:, 0] / sfreq, codes)
    onsets, samples = variables.first("onsets", "onset"), variables.first(*_ONSET_SAMPLES)
    if onsets is None and samples is not None and is_numeric(samples):
        onsets = (samples - 1.0) / sfreq
    if onsets is None or not is_numeric(onsets):
        return
    for name in existing(*_LABELS, "type"):
        if len(labels := variables.texts(name) or []) == onsets.size:
            is_known = np.array(labels) != "nan"  # a competition's test trials have no label
            yield Events("the variable", name, 1.0 * onsets.ravel(), labels)[is_known]


FORMATS = (
    Format("MAT", (".mat",), _read),
    Format("NPZ", (".npz",), _read),
    Format("NPY", (".npy",), _read),
)
