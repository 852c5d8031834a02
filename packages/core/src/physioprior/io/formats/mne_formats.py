"""The formats that are read through MNE: FIF, EEGLAB, BrainVision, GDF and Neuroscan."""

import gzip
import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, import_extra
from physioprior.io import limits
from physioprior.io.annotations.events import Events, blank_boundaries, code_name, is_boundary
from physioprior.io.annotations.triggers import events_from_trigger, trigger_codes
from physioprior.io.channels import MARKED_BAD, Channel, ChannelType, channel_from_name
from physioprior.io.companions import find_ignoring_case, link_or_copy
from physioprior.io.containers.mat_elements import check_mat
from physioprior.io.containers.variables import read_mat
from physioprior.io.recording import ContinuousRecording, EpochedRecording, Recording, Trace, Volts
from physioprior.io.source import Format, Source
from physioprior.io.text.encoding import decode

_MAX_PRELOADED_VALUES = 2**24  # a larger recording is read trial by trial
_MNE_TYPES = {"eog": ChannelType.EOG, "ecg": ChannelType.ECG, "stim": ChannelType.MARKER}
_TOO_SHORT = "it is not as long as it says"

# Neuroscan: the sizes of the header's parts, and the offsets of its fields, in bytes
_CNT_HEADER_BYTES, _CNT_CHANNEL_BYTES = 900, 75
_CNT_N_CHANNELS_AT, _CNT_N_SAMPLES_AT, _CNT_EVENT_TABLE_AT = 370, 864, 886


class RawRecording(ContinuousRecording):
    """An ``mne.io.Raw``. ``unitless`` names the channels whose unit MNE has only assumed."""

    non_cue_names = frozenset[str]()  # annotations that are no cues

    def __init__(self, source: Source, raw: Any, format_name: str, unitless: Sequence[str] = ()):
        channels = _channels_from_info(raw.info, unitless)
        super().__init__(source, channels, raw.info["sfreq"], int(raw.n_times))
        limits.resolve_sfreq(self.sfreq, source.sfreq)
        self._raw, self.format = raw, format_name
        _set_positions(self, raw.info)

    def _embedded_events(self) -> Iterable[Events]:
        annotations = self._raw.annotations
        names = list(map(str, annotations.description))
        onsets, durations = annotations.onset - self._raw.first_time, annotations.duration
        yield Events(
            "its", "annotations", onsets, names, durations, non_cue_names=self.non_cue_names
        )
        for name in self.names_of_type(ChannelType.MARKER):
            with _quiet_mne(self.format):
                (values,) = self._raw.get_data([self.channel_index[name]])
                values = np.nan_to_num(values, posinf=0, neginf=0)
            scale = 1e6 if np.abs(values).max() < 0.1 else 1  # MNE may take the codes for µV
            yield from events_from_trigger(name, trigger_codes(scale * values), self.sfreq)

    def trace(self, name: str) -> Trace:
        limits.check_value_count(self.n_samples)
        with _quiet_mne(self.format):
            values = self._raw.get_data([self.channel_index[name]])[0].astype(np.float32)
        annotations = self._raw.annotations
        boundaries = annotations.onset[[is_boundary(text) for text in annotations.description]]
        blank_boundaries(values, boundaries - self._raw.first_time, self.sfreq)
        return Trace(values, self.sfreq, self.channel(name).unit)

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        rows = [self.channel_index[name] for name in names]
        with _quiet_mne(self.format):
            for window, start in zip(volts, starts, strict=True):
                window[:] = self._raw.get_data(rows, start, start + volts.shape[2])


@contextmanager
def _quiet_mne(
    format_name: str, source: Source | None = None, truncation_warning: str = "Invalid tag"
) -> Iterator[Any]:
    """Yield MNE, with its messages silenced and its exceptions turned into ``InputError``.

    MNE reads a truncated file with a warning that matches ``truncation_warning``. That is reported
    for ``source``; without a source, the file is refused.
    """
    mne = import_extra("mne", "eeg")
    with limits.reader_errors(format_name) as caught, mne.use_log_level("warning"):
        yield mne
    if any(re.search(truncation_warning, str(warning.message)) for warning in caught):
        (source or Source(Path(), refuse_truncated=True)).report_truncated(_TOO_SHORT)


def _link_as(source: Source, files: Mapping[str, Path]) -> Source:
    """Provide the files under the names that MNE looks for. The first is the one to open."""
    if any(path != source.path.parent / name for name, path in files.items()):
        source = source.in_temporary_folder(next(iter(files)))
        for name, path in files.items():
            link_or_copy(source.path.with_name(Path(name).name), path)
    return source


def _check_and_preload(raw: Any) -> Any:
    limits.check_size(len(raw.ch_names), raw.n_times, raw.info["sfreq"])
    raw.get_data(start=max(raw.n_times - 1, 0))  # fails if the end is missing
    return raw.load_data() if len(raw.ch_names) * raw.n_times <= _MAX_PRELOADED_VALUES else raw


def _missing_file_error(source: Source, suffix: str) -> InputError:
    name = source.path.with_suffix(suffix).name
    return InputError(f"It is half of a set whose {name} is missing. Copy them all.")


def _channels_from_info(info: Any, unitless: Sequence[str] = ()) -> list[Channel]:
    channels = []
    for name, mne_type in zip(info["ch_names"], info.get_channel_types(), strict=True):
        channel = channel_from_name(name, None if name in unitless else "V")
        if name in info["bads"] and mne_type != "stim":
            channel = channel.with_type(ChannelType.UNUSED, MARKED_BAD)
        elif mne_type in _MNE_TYPES:
            channel = channel.with_type(_MNE_TYPES[mne_type])
        elif mne_type != "eeg" and channel.kind is ChannelType.UNKNOWN:
            channel = channel.with_type(ChannelType.OTHER, f"of the type {mne_type}")
        channels.append(channel)
    return channels


def _set_positions(recording: Recording, info: Any) -> None:
    from physioprior.signals.positions import positions_from_info  # it imports MNE

    recording.positions = positions_from_info(info, list(recording.channel_index))


def _read_raw_or_epochs(source: Source, format_name: str) -> Recording:
    """Read a FIF or an EEGLAB file, which may be continuous or epoched."""
    is_fif, path = format_name == "FIF", source.path
    try:
        with _quiet_mne(format_name, source) as mne:
            raw = mne.io.read_raw_fif(path) if is_fif else mne.io.read_raw_eeglab(path)
            _check_and_preload(raw)
        return RawRecording(source, raw, format_name)
    except InputError as error:
        if not isinstance(error.__cause__, TypeError | ValueError):  # how MNE refuses epochs
            raise
    with _quiet_mne(format_name) as mne:
        epochs = mne.read_epochs(path, preload=False) if is_fif else mne.read_epochs_eeglab(path)
        n_channels, n_times = len(epochs.ch_names), len(epochs.times)
        limits.check_size(n_channels, n_times, epochs.info["sfreq"])
        limits.check_value_count(len(epochs.events) * n_channels * n_times)
        values = epochs.get_data(picks=range(n_channels))
    labels = {code: label for label, code in epochs.event_id.items()}
    onsets = epochs.events[:, 0] / np.ravel(epochs._raw_sfreq)[0]
    events = Events("its", "epochs", onsets, [labels[code] for code in epochs.events[:, 2]])
    sfreq = limits.resolve_sfreq(epochs.info["sfreq"], source.sfreq)
    channels = _channels_from_info(epochs.info)
    recording = EpochedRecording(source, channels, values, sfreq, events, epochs.tmin)
    _set_positions(recording, epochs.info)
    return recording


def _read_fif(source: Source) -> Recording:
    name = re.sub(r"(?i)\.fif(\.gz)?$", lambda suffix: suffix[0].lower(), source.path.name)
    with limits.reader_errors("FIF"):
        _check_fif_tags(source.path)
    return _read_raw_or_epochs(_link_as(source, {name: source.path}), "FIF")


def _check_fif_tags(path: Path) -> None:
    """Refuse a chain of tags that loops. MNE would follow it until the memory is full."""
    position, visited = 0, set()
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        while position >= 0 and file.seek(position) == position and len(tag := file.read(16)) == 16:
            if position in visited:
                raise limits.damaged_file_error("FIF", "its tags form a loop")
            visited.add(position)
            size, next_position = struct.unpack(">8xii", tag)
            position = next_position or position + 16 + size


def _read_eeglab(source: Source) -> Recording:
    """The samples are in the .set file, or in an .fdt file beside it."""
    if (path := source.find_companion(".set")) is None:
        raise _missing_file_error(source, ".set")
    files = {f"{source.path.stem}.set": path}
    if samples_path := source.find_companion(".fdt"):
        files[f"{source.path.stem}.fdt"] = samples_path
    source = _link_as(replace(source, path=path), files)
    with limits.reader_errors("EEGLAB"):
        check_mat(source.path)
    try:
        recording = _read_raw_or_epochs(source, "EEGLAB")
    except InputError as error:
        if isinstance(error.__cause__, FileNotFoundError):
            raise _missing_file_error(source, ".fdt") from error
        raise
    if isinstance(recording, EpochedRecording):
        with limits.reader_errors("EEGLAB"):
            labels = list(_eeglab_epoch_labels(source.path, 1000 / recording.sfreq))
        if len(labels) == len(recording.epochs.names):
            recording.epochs = replace(recording.epochs, names=labels)
    return recording


def _eeglab_epoch_labels(path: Path, sample_ms: float) -> Iterator[str]:
    """Yield each epoch's event at time zero. MNE would join the names of all events in it."""
    content = read_mat(path, ["EEG", "epoch"])
    epochs = content.get("EEG", content).get("epoch")
    if isinstance(epochs, dict) and {"eventtype", "eventlatency"} <= epochs.keys():
        for types, latencies in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
            distances = np.abs(np.ravel(latencies).astype(float))  # in ms
            is_nearest = distances <= distances.min(initial=np.inf) + sample_ms / 2
            names = np.ravel(np.array(types, object))[is_nearest] if len(distances) else ()
            yield "/".join(dict.fromkeys(map(code_name, names)))


def _read_brainvision(source: Source) -> RawRecording:
    """The user may name any of its three files: the header, the markers or the samples."""
    if (path := source.find_companion(".vhdr")) is None:
        raise _missing_file_error(source, ".vhdr")
    source = replace(source, path=path)
    # The header need not give a length. Then only markers past the end show a truncation.
    with _quiet_mne("BrainVision", source, truncation_warning="^Omitted") as mne:
        header = dict(re.findall(r"(?m)^(\w+)\s*=\s*(.*?)\s*$", decode(source.head)))
        limits.check_size(n_channels := int(header["NumberOfChannels"]))
        files = {path.with_suffix(".vhdr").name: path}
        for key, suffix in (("MarkerFile", ".vmrk"), ("DataFile", ".eeg")):
            if name := header.get(key):
                file = find_ignoring_case(path.parent / name) or source.find_companion(suffix)
                if not file:
                    raise _missing_file_error(source, suffix)
                files[name] = file
        is_truncated = _is_brainvision_truncated(header, n_channels, files[header["DataFile"]])
        source = _link_as(source, files)
        raw = _check_and_preload(mne.io.read_raw_brainvision(source.path))
    if is_truncated:
        source.report_truncated(_TOO_SHORT)
    return RawRecording(source, raw, "BrainVision")


def _is_brainvision_truncated(header: dict[str, str], n_channels: int, data: Path) -> bool:
    """Raises if nothing is intact, as when the channels are stored one after another."""
    if not (bits := re.search(r"\d+", header.get("BinaryFormat", ""))):
        return False
    n_frames, remainder = divmod(data.stat().st_size, n_channels * int(bits[0]) // 8)
    is_truncated = bool(remainder) or n_frames < int(header.get("DataPoints", 1))
    if is_truncated and (not n_frames or header.get("DataOrientation") == "VECTORIZED"):
        raise InputError(f"Its data file {data.name} is truncated. {limits.COPY_AGAIN}")
    return is_truncated


def read_raw_gdf(path: Path) -> Any:
    """Read a GDF file, as the BCI competitions and OpenViBE save them, as an ``mne.io.Raw``."""
    with _quiet_mne("GDF") as mne, path.open("rb") as file:
        header = file.read(256)
        # MNE trusts any number of channels. It has four bytes in version 1, and later two.
        n_channels = header[252:256] if header[4:5] == b"1" else header[252:254]
        limits.check_size(int.from_bytes(n_channels, "little"))
        return _check_and_preload(mne.io.read_raw_gdf(path))


def _read_gdf(source: Source) -> RawRecording:
    raw = read_raw_gdf(source.path)
    gains = zip(raw.ch_names, raw._raw_extras[0]["units"], strict=False)
    # MNE takes an unknown unit for volts.
    unitless = [name for name, gain in gains if gain == 1 and raw._orig_units.get(name) != "V"]
    return RawRecording(source, raw, "GDF", unitless)


def _read_neuroscan(source: Source) -> RawRecording:
    if source.head.startswith((b"RIFF", b"RF64")):
        raise InputError("It is ANT Neuro's .cnt, not Neuroscan's. Export it as BrainVision.")
    with _quiet_mne("Neuroscan") as mne:
        dtype = _neuroscan_dtype(source)
        raw = mne.io.read_raw_cnt(source.path, data_format=dtype, recompute_n_samples=True)
        _check_and_preload(raw)
    recording = RawRecording(source, raw, "Neuroscan")
    names = map(str, raw.annotations.description)
    recording.non_cue_names = frozenset(filter(re.compile("^0$|^Key").search, names))
    recording.positions = None  # the file has only positions on a screen
    return recording


def _neuroscan_dtype(source: Source) -> str:
    """The header does not state the samples' width, and its count of samples is often wrong."""
    (n_channels,) = struct.unpack_from("<H", source.head, _CNT_N_CHANNELS_AT)
    (n_samples,) = struct.unpack_from("<I", source.head, _CNT_N_SAMPLES_AT)
    (event_table,) = struct.unpack_from("<I", source.head, _CNT_EVENT_TABLE_AT)
    limits.check_size(n_channels)
    start, size = _CNT_HEADER_BYTES + _CNT_CHANNEL_BYTES * n_channels, source.path.stat().st_size
    n_bytes = event_table - start  # of samples. The event table starts with nine bytes of header.
    limits.check_complete(size, max(event_table, start) + 9)
    with source.path.open("rb") as file:
        file.seek(event_table + 1)
        limits.check_complete(size, event_table + 9 + int.from_bytes(file.read(4), "little"))
        file.seek(start + n_bytes // 8 // n_channels * 4 * n_channels)  # halfway: past any settling
        middle = file.read(max(min(n_bytes // 2, 2**18), 0) // 4 * 4)
    for width in (2, 4):
        if n_samples * n_channels * width == n_bytes:
            return f"int{8 * width}"
    # An amplifier has 24 bits at most, so the upper halves of wide samples are small or steady.
    halves = np.frombuffer(middle, "<i2").reshape(-1, 2).astype(float)
    lower, upper = np.median(np.abs(halves[n_channels:] - halves[:-n_channels]), axis=0)
    return "int32" if 10 * upper < lower else "int16"


FORMATS = (
    Format("FIF", (".fif", ".fif.gz"), _read_fif),
    Format("EEGLAB", (".set", ".fdt"), _read_eeglab),
    Format("BrainVision", (".vhdr", ".eeg", ".vmrk"), _read_brainvision),
    Format(
        "BrainVision", (".dat",), _read_brainvision, lambda source: source.find_companion(".vhdr")
    ),
    Format("GDF", (".gdf",), _read_gdf),
    Format("Neuroscan", (".cnt",), _read_neuroscan),
)
