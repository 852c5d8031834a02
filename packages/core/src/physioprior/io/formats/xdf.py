"""XDF, in which LabRecorder saves the streams of Lab Streaming Layer, read through pyxdf."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count, import_extra
from physioprior.io import limits
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import LSL_TYPES, STREAM_FIELDS, Channel, ChannelType, stream_channels
from physioprior.io.source import Format, Source
from physioprior.io.tables import RateHints, Table, TableRecording, as_recording
from physioprior.signals.arrays import Float64Array

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _FOOTER = 1, 2, 3, 6  # the chunks' tags
_IDENTITY_FIELDS = ("name", "type", "channel_count", "nominal_srate", "channel_format")
_MAX_RESTART_OVERLAP_S = 0.1  # of a stream with the one that it continues
_TYPE_RANKS = {"eeg": 0, "exg": 1, "ecg": 2, "ekg": 2}  # the first becomes the main stream


@dataclass(eq=False)
class _Stream:
    info: dict[str, Any]  # its header, as pyxdf gives it
    stamps: Float64Array  # in seconds
    values: Any  # (samples, channels): an array, or lists of text

    @property
    def name(self) -> str:
        return str(_field(self.info, "name"))

    @property
    def type(self) -> str:
        return str(_field(self.info, "type")).strip().lower()

    @property
    def sfreq(self) -> float:
        """The nominal rate, which is 0 for an irregular stream."""
        return float(_field(self.info, "nominal_srate") or 0)

    def is_waveform(self) -> bool:
        if isinstance(self.values, list) or LSL_TYPES.get(self.type) is ChannelType.MARKER:
            return False
        return self.sfreq > 0 or self.type in ("eeg", "ecg", "exg")

    def channels(self) -> list[Channel]:
        listed = _field(self.info, "desc", "channels")
        nodes = listed.get("channel", []) if isinstance(listed, dict) else []
        entries = [{key: str(_field(node, key)) for key in STREAM_FIELDS} for node in nodes]
        return stream_channels(entries, self.values.shape[1], self.type)


def _field(node: Any, *path: str) -> Any:
    """pyxdf makes each element a list, and an empty one None."""
    for name in path:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _read(source: Source) -> TableRecording:
    pyxdf = import_extra("pyxdf", "formats")
    size = source.path.stat().st_size
    with limits.reader_errors("XDF"), source.path.open("rb") as file:
        intact_size = _check_chunks(file, size)
        file.seek(0)
        content = file if intact_size == size else io.BytesIO(file.read(intact_size))
        with limits.logged_errors("pyxdf") as errors:
            # Its smoothing of the stamps would spread a loss of up to 500 samples over the stream.
            streams, _ = pyxdf.load_xdf(content, dejitter_timestamps=False)
        if errors:
            raise limits.damaged_file_error("XDF")
        streams = [_Stream(s["info"], s["time_stamps"], s["time_series"]) for s in streams]
        streams = _join_restarts([stream for stream in streams if len(stream.stamps)])
        channels = {stream: stream.channels() for stream in streams if stream.is_waveform()}
    if intact_size < size:
        source.report_truncated("its last chunk is incomplete")
    if not channels:
        raise InputError("None of its streams holds samples. Record the device's stream too.")
    main, *others = sorted(channels, key=lambda s: (_TYPE_RANKS.get(s.type, 3), -s.values.size))
    recording = _as_recording(source, main, channels[main], main.values.T)
    markers = [stream for stream in streams if stream not in channels]
    with limits.reader_errors("XDF"):
        recording.events = [*_read_markers(markers, main.stamps, recording), *recording.events]
    for stream in others:
        _add_ecg_leads(recording, stream, channels[stream])
    return recording


def _as_recording(
    source: Source, stream: _Stream, channels: list[Channel], signals: Any
) -> TableRecording:
    """``signals`` has shape (channels, samples)."""
    clock = Channel("time stamps", ChannelType.CLOCK, "sec")
    table = Table([*channels, clock], [*signals, stream.stamps])
    rate = RateHints(stream.sfreq or None, by_device=True, is_nominal=True)
    return as_recording(source, table, rate, event_origin="the channel")


def _join_restarts(streams: list[_Stream]) -> list[_Stream]:
    """A program that is started again continues in a new stream with the same description."""
    first_streams, joined = dict[str, _Stream](), set[_Stream]()
    for stream in sorted(streams, key=lambda stream: stream.stamps[0]):
        key = str([stream.info.get(field) for field in _IDENTITY_FIELDS])
        first = first_streams.setdefault(key, stream)
        if first is not stream and first.stamps[-1] < stream.stamps[0] + _MAX_RESTART_OVERLAP_S:
            joined.add(stream)
            first.stamps = np.r_[first.stamps, stream.stamps]
            old, new = first.values, stream.values
            first.values = old + new if isinstance(old, list) else np.r_[old, new]
    return [stream for stream in streams if stream not in joined]


def _check_chunks(file: io.BufferedReader, size: int) -> int:
    """Return the bytes in complete chunks. pyxdf trusts every count, and expands XML entities."""

    def read_count() -> int:
        width = file.read(1)[0]
        if width not in (1, 4, 8):
            raise limits.damaged_file_error("XDF")
        return int.from_bytes(file.read(width), "little")

    if file.read(4) != b"XDF:":
        raise limits.damaged_file_error("XDF")
    n_channels, n_values = dict[bytes, int](), 0
    while (start := file.tell()) < size:
        if not file.peek(1)[0] or (length := read_count()) > size - file.tell() or length < 2:
            return start  # a crash leaves NULs, or half a chunk
        end = file.tell() + length
        tag = int.from_bytes(file.read(2), "little")
        stream_id = b"" if tag == _FILE_HEADER else file.read(4)
        if tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER):
            xml = file.read(max(end - file.tell(), 0))
            info = limits.parse_xml(xml.decode(errors="replace") if tag == _STREAM_HEADER else xml)
            if tag == _STREAM_HEADER:
                n_channels[stream_id] = int(info.findtext("channel_count", ""))
                limits.check_size(n_channels[stream_id])
        elif tag == _SAMPLES:
            n_samples = read_count()
            limits.check_value_count(n_values := n_values + n_samples * n_channels[stream_id])
            if n_samples * (1 + n_channels[stream_id]) > length:
                raise limits.damaged_file_error("XDF")
        file.seek(end)
    return size


def _read_markers(
    streams: list[_Stream], stamps: Float64Array, recording: TableRecording
) -> Iterator[Events]:
    """Put each marker at the sample that was taken at its time, despite jitter in ``stamps``."""
    stamps = stamps[recording.kept_rows]
    indices = recording.sample_indices
    samples = np.arange(len(stamps)) if indices is None else indices
    # Between the gaps, fit a line from the recording's time to the clock of the stamps.
    times, smoothed = samples / recording.sfreq, stamps - stamps[0]
    for part in np.split(np.arange(len(stamps)), np.flatnonzero(np.diff(samples) > 1) + 1):
        if np.ptp(times[part]):
            line = np.polynomial.Polynomial.fit(times[part], smoothed[part], 1)
            smoothed[part] = line(times[part])
    smoothed = np.maximum.accumulate(smoothed)
    for stream in streams:
        names = [code_name(sample[0]) for sample in stream.values]
        elapsed = stream.stamps - stamps[0]
        onsets = elapsed + np.interp(elapsed, smoothed, times - smoothed)
        codes = np.array(names)
        keep, changes = codes != "", np.r_[True, codes[1:] != codes[:-1]]
        if stream.sfreq > 0 and changes.mean() < 0.5:  # it holds its codes, like a trigger channel
            keep &= changes & (codes != "0")
        yield Events("the stream", stream.name, onsets, names)[keep]


def _add_ecg_leads(recording: TableRecording, stream: _Stream, channels: list[Channel]) -> None:
    """Another stream's ECG can be chosen as a lead. It has its own clock, so gives no trials."""
    if rows := [row for row, channel in enumerate(channels) if channel.kind is ChannelType.ECG]:
        leads = [replace(channels[row], name=f"{stream.name} {channels[row].name}") for row in rows]
        source = replace(recording.source, sfreq=None, markers=None)
        other = _as_recording(source, stream, leads, stream.values.T[rows])
        recording.add_channels(other, ChannelType.ECG)
    else:
        count = format_count(len(channels), "channel")
        recording.note(f"left out the stream {stream.name}, with {count}.")


FORMATS = (Format("XDF", (".xdf",), _read),)
