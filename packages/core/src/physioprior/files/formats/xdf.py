"""XDF, as LabRecorder saves the streams of Lab Streaming Layer, through pyxdf."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, counted, import_extra
from physioprior.files.channels import STREAM_FIELDS, STREAM_KINDS, Channel, Kind, stream_channels
from physioprior.files.containers.safe_xml import parse_xml
from physioprior.files.events import Events, code_name
from physioprior.files.limits import (
    check_size,
    check_values,
    check_whole,
    damaged,
    logged_errors,
    reading_as,
)
from physioprior.files.recording import InMemory
from physioprior.files.source import Format, Source
from physioprior.files.tables.clock import clock_of
from physioprior.files.tables.table import Table, as_recording
from physioprior.files.tables.timing import Rate

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _FOOTER = 1, 2, 3, 6  # the chunks' tags

Stream = dict[str, Any]


def _read(source: Source) -> InMemory:
    pyxdf = import_extra("pyxdf", "formats")
    with reading_as("XDF"), logged_errors("pyxdf") as errors:
        with source.path.open("rb") as file:
            _check_chunks(file, source.path.stat().st_size)
        # Its smoothing of the times would spread a loss of up to 500 samples over the recording.
        streams, _ = pyxdf.load_xdf(source.path, dejitter_timestamps=False)
        if errors:
            raise damaged("XDF")
        streams = [own for own in streams if len(own["time_stamps"])]
        waves = sorted(filter(_is_waveform, streams), key=_rank)
        described = [_channels(own) for own in waves]
    if not waves:
        raise InputError("None of its streams holds samples. Record the device's stream too.")
    main, stamps = waves[0], waves[0]["time_stamps"]
    table = Table(
        [*described[0], Channel("time stamps", Kind.CLOCK, "s")], [*main["time_series"].T, stamps]
    )
    recording = as_recording(source, table, Rate(_rate(main) or None, True), place="the channel")
    marks = [own for own in streams if not _is_waveform(own)]
    with reading_as("XDF"):
        recording.events = [*_events(marks, stamps, recording.sfreq), *recording.events]
    return _with_other_streams(recording, waves[1:], described[1:])


def _check_chunks(file: BinaryIO, size: int) -> None:
    """pyxdf believes every count, and expands the entities in XML."""

    def count() -> int:
        width = file.read(1)[0]
        if width not in (1, 4, 8):
            raise damaged("XDF")
        return int.from_bytes(file.read(width), "little")

    if file.read(4) != b"XDF:":
        raise damaged("XDF")
    widths, values = dict[bytes, int](), 0
    while file.tell() < size:
        length = count()
        check_whole(size, end := file.tell() + max(length, 2))
        tag = int.from_bytes(file.read(2), "little")
        stream = b"" if tag == _FILE_HEADER else file.read(4)
        if tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER):
            text = file.read(max(end - file.tell(), 0))
            info = parse_xml(text.decode(errors="replace") if tag == _STREAM_HEADER else text)
            if tag == _STREAM_HEADER:
                widths[stream] = int(info.findtext("channel_count", ""))
                check_size(widths[stream])
        elif tag == _SAMPLES:
            samples = count()
            check_values(values := values + samples * widths[stream])
            if samples * (1 + widths[stream]) > length:
                raise damaged("XDF")
        file.seek(end)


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
    if isinstance(stream["time_series"], list) or STREAM_KINDS.get(_type(stream)) is Kind.MARKER:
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


def _events(streams: list[Stream], stamps: NDArray[np.float64], sfreq: float) -> Iterator[Events]:
    """Each marker goes to the sample that was taken at its time, whatever the stamps' jitter."""
    clock, rows = clock_of(stamps, 1.0), np.arange(len(stamps))
    samples = None if clock is None else clock.samples(sfreq)
    times, steady = (rows if samples is None else samples) / sfreq, stamps - stamps[0]
    for part in np.split(rows, [] if clock is None else clock.gaps + 1):
        if len(part) > 1:
            steady[part] = np.polynomial.Polynomial.fit(part, steady[part], 1)(part)
    steady = np.maximum.accumulate(steady)
    for stream in streams:
        said, when = [code_name(own[0]) for own in stream["time_series"]], stream["time_stamps"]
        when = when - stamps[0]
        onsets = when + np.interp(when, steady, times - steady)
        kept = np.array(said) != ""
        if _rate(stream) > 0 and len(said) > 1:  # sampled like a trigger channel
            changes = np.r_[True, np.array(said[1:]) != np.array(said[:-1])]
            is_held = changes.mean() < 0.5
            kept &= changes & (np.array(said) != "0") if is_held else True
        yield Events("the stream", str(_field(stream["info"], "name")), onsets, said)[kept]


def _with_other_streams(
    recording: InMemory, streams: list[Stream], described: list[list[Channel]]
) -> InMemory:
    """Their ECG can be chosen as a lead. It keeps its own times, so no trial is cut from it."""
    for stream, channels in zip(streams, described, strict=True):
        name = str(_field(stream["info"], "name"))
        if any(own.kind is Kind.ECG for own in channels):
            rows = [n for n, own in enumerate(channels) if own.kind is Kind.ECG]
            leads = [replace(channels[n], name=f"{name} {channels[n].name}") for n in rows]
            columns = [*stream["time_series"].T[rows], stream["time_stamps"]]
            table = Table([*leads, Channel("time stamps", Kind.CLOCK, "s")], columns)
            source = replace(recording.source, sfreq=None, markers=None)
            recording.adopt(
                as_recording(source, table, Rate(_rate(stream) or None, True)), Kind.ECG
            )
        else:
            recording.note(f"left out the stream {name}, with {counted(len(channels), 'channel')}.")
    return recording


FORMATS = (Format("XDF", (".xdf",), _read),)
