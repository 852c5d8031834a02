"""Biopac's own .acq files, through bioread. Each channel has its own rate."""

import io
import math
import zlib
from typing import Any

import numpy as np

from physioprior._utils.errors import import_extra
from physioprior.io import limits
from physioprior.io.annotations.events import Events, blank_boundaries
from physioprior.io.channels import SIGNALS
from physioprior.io.formats.biopac import described
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source

_LONGEST_CYCLE = 2**16  # samples after which the channels' order repeats


class _Rationed(io.BytesIO):
    """bioread follows a wrong count of headers for ever, so its reads are limited."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self._reads_left = 10_000 + min(len(content) // 16, 200_000)

    def read(self, size: int | None = -1, /) -> bytes:
        self._reads_left -= 1
        if self._reads_left < 0:
            raise OverflowError
        return super().read(size)


def _read(source: Source) -> InMemoryRecording:
    reader = import_extra("bioread.reader", "formats").Reader
    limits.check_values(source.path.stat().st_size / 8)
    content = source.path.read_bytes()  # in memory, a length in the header cannot overreach
    with limits.reader_errors("AcqKnowledge"), limits.logged_errors("bioread"):
        _check_claims(reader.read_headers(_Rationed(content)), content)
        file = reader.read(io.BytesIO(content)).datafile
        channels = [described(channel.name, channel.units) for channel in file.channels]
        values = [channel.data.astype(np.float32) for channel in file.channels]
        rates = [float(channel.samples_per_second) for channel in file.channels]
        listed = file.event_markers
        marks = [(marker.sample_index / file.samples_per_second, marker) for marker in listed or ()]
    if listed is None:
        source.note("its markers, which follow the samples, cannot be read, and are left out.")
    joins = [
        time
        for time, marker in marks
        if marker.type_code == "apnd" or marker.text[:8] == "Segment "
    ]
    for samples, rate in zip(values, rates, strict=True):
        blank_boundaries(samples, joins, rate)
    cues = [(time, marker.text) for time, marker in marks if marker.text and time not in joins]
    events = Events("its", "markers", np.array([t for t, _ in cues]), [text for _, text in cues])
    sfreq = max(
        [r for channel, r in zip(channels, rates, strict=True) if channel.kind in SIGNALS] or rates
    )
    return InMemoryRecording(
        source,
        channels,
        values,
        limits.resolve_sfreq(sfreq, source.sfreq),
        rates=rates,
        events=[events],
    )


def _check_claims(headers: Any, content: bytes) -> None:
    channels = headers.datafile.channels
    limits.check_size(len(channels))
    limits.check_values(sum(abs(channel.point_count) for channel in channels))
    for channel in channels:
        limits.check_size(samples=channel.point_count or 1, sfreq=channel.samples_per_second)
    if math.lcm(*(channel.frequency_divider for channel in channels)) > _LONGEST_CYCLE:
        raise limits.damaged_file_error("AcqKnowledge")
    if not headers.is_compressed:
        limits.check_whole(len(content), headers.data_start_offset + headers.data_length)
        return
    for compressed, part in zip(channels, headers.channel_compression_headers, strict=True):
        start, inflating = part.compressed_data_offset, zlib.decompressobj()
        inflating.decompress(
            content[start : start + part.compressed_data_len], compressed.data_length + 64
        )
        if not inflating.eof:
            raise limits.damaged_file_error("AcqKnowledge")


FORMATS = (Format("AcqKnowledge", (".acq",), _read),)
