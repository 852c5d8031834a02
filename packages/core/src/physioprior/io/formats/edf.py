"""EDF, EDF+ and BDF, with or without pauses, read through edfio.

edfio is given a few data records at a time, since it would load all of a BDF file.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count, reraise_as
from physioprior.io.annotations.events import Events
from physioprior.io.annotations.triggers import events_from_trigger, trigger_codes
from physioprior.io.channels import ChannelType, channel_from_name
from physioprior.io.limits import (
    COPY_AGAIN,
    LONG,
    check_gaps,
    check_size,
    check_value_count,
    resolve_sfreq,
)
from physioprior.io.recording import ContinuousRecording, Trace, Volts, volts_per
from physioprior.io.source import Format, Source
from physioprior.io.start_time import parse_header_time
from physioprior.io.text.encoding import decode
from physioprior.signals.arrays import Float32Array, Float64Array, LazyChannel
from physioprior.signals.units import parse_unit

_PIECE = 2**22  # bytes that are read at once
_MIN_PAUSE_S = 0.01  # a shorter one comes from a start time that is written with few digits
# An onset, an optional duration, and texts that are separated by \x14
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


def _repair_header(head: bytes) -> bytes:
    """Remove the NULs, decimal commas and fractional digital limits that edfio cannot read.

    Annotations become ordinary signals: edfio hides when a record starts, and refuses Latin-1.
    The header has 256 bytes, and then each field for all signals: 16 bytes for each label, and from
    120 bytes a signal onward, 8 for each digital minimum and maximum.
    """
    head = head.replace(b"\0", b" ")
    check_size(n_signals := int(head[252:256]))
    size, labels = 256 * (n_signals + 1), slice(256, 256 + 16 * n_signals)
    header = bytearray(head[:size].replace(b",", b"."))
    header[labels] = head[labels].replace(b"DF Ann", b"DF ann")
    for start in range(256 + 120 * n_signals, 256 + 136 * n_signals, 8):
        header[start : start + 8] = b"%-8d" % float(header[start : start + 8])
    header[184:192] = b"%-8d" % size
    return bytes(header)


class _Edf(ContinuousRecording):
    """The file is a series of data records. Each has a fixed number of samples of every signal."""

    def __init__(self, source: Source) -> None:
        self._path, self._is_bdf = source.path, source.head[0] == 255
        self._sample_bytes = 3 if self._is_bdf else 2
        with reraise_as(
            f"It has no whole {source.path.suffix[1:].upper()} header: it is truncated, or of "
            f"another type than its name says. {COPY_AGAIN}"
        ):
            self._header = _repair_header(source.head)
            n_stated, edf = int(self._header[236:244]), self._parse(b"", 0)
            self._per_record = [signal.samples_per_data_record for signal in edf.signals]
            is_text = np.array([signal.label[1:] == "DF annotations" for signal in edf.signals])
            # Indices among the file's signals, of the annotations and of each channel
            self._texts, self._signals = np.flatnonzero(is_text), np.flatnonzero(~is_text)
            signals = [edf.signals[n] for n in self._signals if edf.signals[n].physical_range]
        self._record_s = edf.data_record_duration
        self._record_bytes = self._sample_bytes * sum(self._per_record)
        if not (signals and self._record_s > 0 and min(self._per_record) > 0):
            raise InputError("It holds annotations, but no samples. Name the recording itself.")
        check_size(samples=max(n_stated, 1), sfreq=max(1 / self._record_s, 1))
        self._n_records = (source.path.stat().st_size - len(self._header)) // self._record_bytes
        check_size(samples=self._n_records)
        if self._n_records < n_stated:  # −1 means unknown
            source.report_truncated(f"it has {self._n_records} of its {n_stated} data records")
        self._starts = self._record_s * np.arange(self._n_records)  # of the records, in seconds
        if edf.reserved[3:5] == "+D":  # discontinuous
            self._starts = self._starts + np.r_[0, self._find_pauses(source).cumsum()]
        # The recording has the rate of its fastest signal that is no trigger.
        waveforms = [s for s in signals if s.label.lower() not in ("status", "trigger")] or signals
        self._main_count = count = max(signal.samples_per_data_record for signal in waveforms)
        channels = [
            channel_from_name(s.label.strip(), parse_unit(s.physical_dimension)) for s in signals
        ]
        super().__init__(source, channels, count / self._record_s, self._n_samples(count))
        self.start_time = parse_header_time(self._header[176:184].decode("latin-1"))
        # The user's rate may be that of any signal.
        rates = [signal.sampling_frequency for signal in signals]
        resolve_sfreq(min(rates, key=lambda rate: abs(rate - (source.sfreq or rate))), source.sfreq)

    def _parse(self, records: bytes, n_records: int) -> Any:
        """Give edfio a file that has only these data records."""
        import edfio

        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        content = b"".join([self._header[:236], b"%-8d" % n_records, self._header[244:], records])
        return read(content, header_encoding="latin-1")

    def _read_blocks(self, first: int, stop: int) -> Iterator[tuple[int, Any]]:
        """Yield, for a few data records at a time, the index of the first and edfio's signals."""
        step = max(_PIECE // self._record_bytes, 1)
        for index in range(first, stop, step):
            n_records = min(step, stop - index)
            changed = f"It changed while it was read. {COPY_AGAIN}"
            with reraise_as(changed), self._path.open("rb") as edf:
                edf.seek(len(self._header) + index * self._record_bytes)
                signals = self._parse(edf.read(n_records * self._record_bytes), n_records).signals
            yield index, signals

    @cached_property
    def _annotations(self) -> list[list[tuple[bytes, bytes, bytes]]]:
        """For each record, its (onset, duration, texts). The first onset is the record's start."""
        annotations = []
        for _, signals in self._read_blocks(0, self._n_records if len(self._texts) else 0):
            columns = [signals[n].digital.reshape(-1, self._per_record[n]) for n in self._texts]
            sample_bytes = np.hstack(columns).astype("<i4")[..., None].view(np.uint8)
            records = sample_bytes[..., : self._sample_bytes]  # the bytes as the file has them
            annotations += [_ANNOTATION.findall(record.tobytes()) for record in records]
        return annotations

    def _find_pauses(self, source: Source) -> Float64Array:
        """The seconds between each record's end and the next one's start."""
        if not self._annotations or not all(self._annotations):
            raise InputError(f"It may have pauses, but does not say where. {COPY_AGAIN}")
        pauses = np.diff([float(record[0][0]) for record in self._annotations]) - self._record_s
        if (pauses < -self._record_s / 2).any():
            raise InputError(f"Its data records overlap in time. {COPY_AGAIN}")
        pauses[pauses < _MIN_PAUSE_S] = 0
        check_gaps(self._starts[1:], pauses, self._n_records * self._record_s)
        if count := np.count_nonzero(pauses):
            source.note(f"{pauses.sum():.4g} s are missing, in {format_count(count, 'pause')}.")
        return pauses

    def _n_samples(self, per_record: int) -> int:
        """The length of a signal that has so many samples in a record, with its pauses."""
        return round(self._starts[-1] * per_record / self._record_s) + per_record

    def _read(self, rows: list[int], start: int, stop: int, field: str = "data") -> Float64Array:
        """Read (rows, samples) of channels of one rate, with NaN in pauses.

        ``field`` is edfio's: "data" for the channels' own units, or "digital".
        """
        count = self._per_record[self._signals[rows[0]]]
        period = self._record_s / count
        span = np.array([start - count, stop]) * period + period / 2
        first, end = np.searchsorted(self._starts, span)
        # Whole records are written, so there is room for one more at each end.
        values = np.full((len(rows), stop - start + 2 * count + 1), np.nan)
        for index, signals in self._read_blocks(first, end):
            block = np.array([getattr(signals[self._signals[row]], field) for row in rows])
            times = self._starts[index : index + block.shape[1] // count]
            columns = np.round(times / period).astype(int) - start + count
            values[:, np.add.outer(columns, np.arange(count)).ravel()] = block
        return values[:, count : -count - 1]

    def _embedded_events(self) -> Iterable[Events]:
        entries = [annotation for record in self._annotations for annotation in record]
        # The first entry, if it has no text, is the time of the first sample.
        zero = float(entries[0][0]) if entries and entries[0][2][:1] in (b"", b"\x14") else 0.0
        decoded = {texts: decode(texts) for texts in {texts for _, _, texts in entries}}
        events = sorted(
            # After @@, MNE adds the channel that an annotation is about.
            (float(onset) - zero, float(duration or 0), name.partition("@@")[0])
            for onset, duration, texts in entries
            for name in filter(None, decoded[texts].split("\x14"))
        )
        if events:
            onsets, durations, names = zip(*events, strict=True)
            yield Events("its", "annotations", np.array(onsets), list(names), np.array(durations))
        for name in self.names_of_type(ChannelType.MARKER):
            rows, trace = [self.channel_index[name]], self._lazy_trace(name)
            check_value_count(len(trace.values))
            values = np.nan_to_num(self._read(rows, 0, len(trace.values))[0])
            if self._is_bdf and np.abs(values - values.round()).max() > 0.01:
                values = self._read(rows, 0, len(values), "digital")[0]  # it is scaled like the EEG
            elif not self._is_bdf and trace.unit == "uV" and values.max() > 1e5:
                values /= 1e6  # the exporter took the codes for volts
            # BioSemi's upper bits are the amplifier's state.
            codes = trigger_codes(values) & 0xFFFF if self._is_bdf else trigger_codes(values)
            yield from events_from_trigger(name, codes, trace.sfreq)

    def _lazy_trace(self, name: str) -> Trace:
        row = self.channel_index[name]
        count = self._per_record[self._signals[row]]

        def read(start: int, stop: int) -> Float32Array:
            return self._read([row], start, stop)[0].astype(np.float32)

        values = LazyChannel(self._n_samples(count), read)
        return Trace(values, count / self._record_s, self.channels[row].unit)

    def trace(self, name: str) -> Trace:
        lazy = self._lazy_trace(name)
        return lazy if len(lazy.values) >= LONG else Trace(lazy.values[:], lazy.sfreq, lazy.unit)

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        """Channels at the recording's rate are read together, and the others are resampled."""
        all_rows = np.array([self.channel_index[name] for name in names])
        has_main_rate = np.array(self._per_record)[self._signals[all_rows]] == self._main_count
        if rows := all_rows[has_main_rate].tolist():
            gains = np.array([[volts_per(self.channels[row].unit)] for row in rows])
            for window, start in zip(volts, starts, strict=True):
                window[has_main_rate] = gains * self._read(rows, start, start + volts.shape[2])
        for index in np.flatnonzero(~has_main_rate).tolist():
            self._fill_channel(volts[:, index], self._lazy_trace(names[index]), starts)


FORMATS = (Format("EDF", (".edf",), _Edf), Format("BDF", (".bdf",), _Edf))
