"""XDF, as LabRecorder saves the streams of Lab Streaming Layer, through pyxdf."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count, import_extra
from physioprior.io import limits
from physioprior.io.annotations.events import Events, code_name
from physioprior.io.channels import (
    STREAM_FIELDS,
    STREAM_KINDS,
    Channel,
    ChannelType,
    stream_channels,
)
from physioprior.io.containers.safe_xml import parse_xml
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source
from physioprior.io.tables import Rate, Table, TableRecording, as_recording

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _FOOTER = 1, 2, 3, 6  # the chunks' tags
_IDENTITY = ("name", "type", "channel_count", "nominal_srate", "channel_format")

Stream = dict[str, Any]


def _read(source: Source) -> InMemoryRecording:
    pyxdf = import_extra("pyxdf", "formats")
    size = source.path.stat().st_size
    with (
        limits.reader_errors("XDF"),
        limits.logged_errors("pyxdf") as errors,
        source.path.open("rb") as file,
    ):
        intact = _checked_length(file, size)
        file.seek(0)
        content = file if intact == size else io.BytesIO(file.read(intact))
        # Its smoothing of the times would spread a loss of up to 500 samples over the recording.
        streams, _ = pyxdf.load_xdf(content, dejitter_timestamps=False)
        if errors:
            raise limits.damaged_file_error("XDF")
        streams = _with_restarts_joined(
            [stream for stream in streams if len(stream["time_stamps"])]
        )
        waves = sorted(filter(_is_waveform, streams), key=_rank)
        described = [_channels(stream) for stream in waves]
    if intact < size:
        source.truncated("its last chunk is incomplete")
    if not waves:
        raise InputError("None of its streams holds samples. Record the device's stream too.")
    recording = _stream_recording(source, waves[0], described[0], waves[0]["time_series"].T)
    marks = [stream for stream in streams if not _is_waveform(stream)]
    with limits.reader_errors("XDF"):
        recording.events = [*_events(marks, waves[0]["time_stamps"], recording), *recording.events]
    return _with_other_streams(recording, waves[1:], described[1:])


def _stream_recording(
    source: Source, stream: Stream, channels: list[Channel], rows: Any
) -> TableRecording:
    clock = Channel("time stamps", ChannelType.CLOCK, "sec")
    table = Table([*channels, clock], [*rows, stream["time_stamps"]])
    rate = Rate(_rate(stream) or None, by_device=True, is_nominal=True)
    return as_recording(source, table, rate, place="the channel")


def _with_restarts_joined(streams: list[Stream]) -> list[Stream]:
    """A program that is started again continues in a new stream of the same description."""
    latest, later = dict[str, Stream](), set[int]()
    for stream in sorted(streams, key=lambda stream: stream["time_stamps"][0]):
        key = str([stream["info"].get(field) for field in _IDENTITY])
        if (first := latest.get(key)) and first["time_stamps"][-1] < stream["time_stamps"][0] + 0.1:
            later.add(id(stream))
            for field in ("time_stamps", "time_series"):
                is_text = isinstance(old := first[field], list)
                first[field] = old + stream[field] if is_text else np.r_[old, stream[field]]
        latest.setdefault(key, stream)
    return [stream for stream in streams if id(stream) not in later]


def _checked_length(file: io.BufferedReader, size: int) -> int:
    """Of the whole chunks. pyxdf believes every count, and expands the entities in XML."""

    def count() -> int:
        width = file.read(1)[0]
        if width not in (1, 4, 8):
            raise limits.damaged_file_error("XDF")
        return int.from_bytes(file.read(width), "little")

    if file.read(4) != b"XDF:":
        raise limits.damaged_file_error("XDF")
    widths, values = dict[bytes, int](), 0
    while (start := file.tell()) < size:
        if not file.peek(1)[0] or (length := count()) > size - file.tell() or length < 2:
            return start  # a crash leaves NULs, or half a chunk
        end = file.tell() + length
        tag = int.from_bytes(file.read(2), "little")
        stream = b"" if tag == _FILE_HEADER else file.read(4)
        if tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER):
            text = file.read(max(end - file.tell(), 0))
            info = parse_xml(text.decode(errors="replace") if tag == _STREAM_HEADER else text)
            if tag == _STREAM_HEADER:
                widths[stream] = int(info.findtext("channel_count", ""))
                limits.check_size(widths[stream])
        elif tag == _SAMPLES:
            samples = count()
            limits.check_values(values := values + samples * widths[stream])
            if samples * (1 + widths[stream]) > length:
                raise limits.damaged_file_error("XDF")
        file.seek(end)
    return size


def _field(node: Any, *path: str) -> Any:
    """pyxdf makes each element a list, and an empty one None."""
    for name in path:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _type(stream: Stream) -> str:
    return str(_field(stream["info"], "type")).strip().lower()


def _rate(stream: Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _is_waveform(stream: Stream) -> bool:
    if (
        isinstance(stream["time_series"], list)
        or STREAM_KINDS.get(_type(stream)) is ChannelType.MARKER
    ):
        return False
    return _rate(stream) > 0 or _type(stream) in ("eeg", "ecg", "exg")


def _rank(stream: Stream) -> tuple[int, int]:
    """EEG first, then ECG, and of equals the largest."""
    order = {"eeg": 0, "exg": 1, "ecg": 2, "ekg": 2}
    return order.get(_type(stream), 3), -stream["time_series"].size


def _channels(stream: Stream) -> list[Channel]:
    count, listed = stream["time_series"].shape[1], _field(stream["info"], "desc", "channels")
    entries = listed.get("channel", []) if isinstance(listed, dict) else []
    described = [{key: str(_field(entry, key)) for key in STREAM_FIELDS} for entry in entries]
    return stream_channels(described, count, _type(stream))


def _events(
    streams: list[Stream], stamps: NDArray[Any], recording: TableRecording
) -> Iterator[Events]:
    """Each marker goes to the sample that was taken at its time, whatever the stamps' jitter."""
    samples = recording.kept_samples
    stamps = stamps[recording.kept_rows]
    samples = np.arange(len(stamps)) if samples is None else samples
    times, steady = samples / recording.sfreq, stamps - stamps[0]
    gaps = np.flatnonzero(np.diff(samples) > 1) + 1
    for part in np.split(np.arange(len(stamps)), gaps):
        if np.ptp(times[part]):
            steady[part] = np.polynomial.Polynomial.fit(times[part], steady[part], 1)(times[part])
    steady = np.maximum.accumulate(steady)
    for stream in streams:
        said, when = (
            [code_name(sample[0]) for sample in stream["time_series"]],
            stream["time_stamps"],
        )
        when = when - stamps[0]
        onsets = when + np.interp(when, steady, times - steady)
        kept = np.array(said) != ""
        if _rate(stream) > 0 and len(said) > 1:  # sampled like a trigger channel
            changes = np.r_[True, np.array(said[1:]) != np.array(said[:-1])]
            is_held = changes.mean() < 0.5
            kept &= changes & (np.array(said) != "0") if is_held else True
        yield Events("the stream", str(_field(stream["info"], "name")), onsets, said)[kept]


def _with_other_streams(
    recording: InMemoryRecording, streams: list[Stream], described: list[list[Channel]]
) -> InMemoryRecording:
    """Their ECG can be chosen as a lead. It keeps its own times, so no trial is cut from it."""
    for stream, channels in zip(streams, described, strict=True):
        name = str(_field(stream["info"], "name"))
        if any(channel.kind is ChannelType.ECG for channel in channels):
            rows = [n for n, channel in enumerate(channels) if channel.kind is ChannelType.ECG]
            leads = [replace(channels[n], name=f"{name} {channels[n].name}") for n in rows]
            source = replace(recording.source, sfreq=None, markers=None)
            other = _stream_recording(source, stream, leads, stream["time_series"].T[rows])
            recording.adopt(other, ChannelType.ECG)
        else:
            recording.note(
                f"left out the stream {name}, with {format_count(len(channels), 'channel')}."
            )
    return recording


FORMATS = (Format("XDF", (".xdf",), _read),)
