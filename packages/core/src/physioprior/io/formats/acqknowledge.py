"""Biopac's AcqKnowledge (.acq) files, read through bioread. Each channel has its own rate."""

import io
import math
import zlib
from itertools import compress
from typing import Any

import numpy as np

from physioprior._utils.errors import import_extra
from physioprior.io import limits
from physioprior.io.annotations.events import Events, blank_boundaries
from physioprior.io.channels import SIGNAL_TYPES
from physioprior.io.formats.biopac import biopac_channel
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source

_MAX_CYCLE = 2**16  # samples, after which the pattern of the interleaved channels repeats


class _LimitedReads(io.BytesIO):
    """A file that allows only so many reads: bioread follows a wrong count of headers for ever."""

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
    limits.check_value_count(source.path.stat().st_size / 8)
    content = source.path.read_bytes()  # so that a wrong length in a header allocates no memory
    with limits.reader_errors("AcqKnowledge"), limits.logged_errors("bioread"):
        _check_headers(reader.read_headers(_LimitedReads(content)), content)
        file = reader.read(io.BytesIO(content)).datafile
        channels = [biopac_channel(channel.name, channel.units) for channel in file.channels]
        values = [channel.data.astype(np.float32) for channel in file.channels]
        rates = [float(channel.samples_per_second) for channel in file.channels]
        markers = file.event_markers or ()
        times = [marker.sample_index / file.samples_per_second for marker in markers]
    if file.event_markers is None:
        source.note("its markers, which follow the samples, cannot be read, and are left out.")
    starts_segment = [m.type_code == "apnd" or m.text[:8] == "Segment " for m in markers]
    boundaries = list(compress(times, starts_segment))
    for samples, rate in zip(values, rates, strict=True):
        blank_boundaries(samples, boundaries, rate)
    events = Events("its", "markers", np.array(times), [marker.text for marker in markers])
    events = events[np.array([bool(m.text) for m in markers], bool) & ~np.isin(times, boundaries)]
    signal_rates = list(compress(rates, [channel.kind in SIGNAL_TYPES for channel in channels]))
    sfreq = limits.resolve_sfreq(max(signal_rates or rates), source.sfreq)
    return InMemoryRecording(source, channels, values, sfreq, rates=rates, events=[events])


def _check_headers(headers: Any, content: bytes) -> None:
    channels = headers.datafile.channels
    limits.check_size(len(channels))
    limits.check_value_count(sum(abs(channel.point_count) for channel in channels))
    for channel in channels:
        limits.check_size(samples=channel.point_count or 1, sfreq=channel.samples_per_second)
    if math.lcm(*(channel.frequency_divider for channel in channels)) > _MAX_CYCLE:
        raise limits.damaged_file_error("AcqKnowledge")
    if not headers.is_compressed:
        limits.check_complete(len(content), headers.data_start_offset + headers.data_length)
        return
    for channel, header in zip(channels, headers.channel_compression_headers, strict=True):
        start, length = header.compressed_data_offset, header.compressed_data_len
        stream = zlib.decompressobj()
        stream.decompress(content[start : start + length], channel.data_length + 64)
        if not stream.eof:  # it is damaged, or larger than the header says
            raise limits.damaged_file_error("AcqKnowledge")


FORMATS = (Format("AcqKnowledge", (".acq",), _read),)
