"""EDF, EDF+ and BDF, with or without pauses, through edfio.

edfio is given a few data records at a time, since it would load all of a BDF file.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count, reraise_as
from physioprior.io.annotations.events import Events
from physioprior.io.annotations.triggers import events_from_trigger
from physioprior.io.channels import ChannelType, channel_from_name
from physioprior.io.limits import AGAIN, LONG, check_gaps, check_size, check_values, resolve_sfreq
from physioprior.io.recording import ContinuousRecording, Trace, Volts, volts_per
from physioprior.io.source import Format, Source
from physioprior.io.start_time import header_time
from physioprior.io.text.lines import decode
from physioprior.signals.arrays import Float64Array, LazyChannel
from physioprior.signals.units import stated_unit

_PIECE = 2**22  # bytes that are read at once
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


def _mended_header(head: bytes) -> bytes:
    """Without the NULs, decimal commas and fractional limits that edfio cannot read.

    Annotations become ordinary signals: edfio hides when a record starts, and refuses Latin-1.
    """
    head = head.replace(b"\0", b" ")
    check_size(count := int(head[252:256]))
    header = bytearray(head[: 256 * (count + 1)].replace(b",", b"."))
    header[256 : 256 + 16 * count] = head[256:][: 16 * count].replace(b"DF Ann", b"DF ann")
    for at in range(256 + 120 * count, 256 + 136 * count, 8):
        header[at : at + 8] = b"%-8d" % float(header[at : at + 8])
    header[184:192] = b"%-8d" % (256 * (count + 1))
    return bytes(header)


class _Edf(ContinuousRecording):
    def __init__(self, source: Source) -> None:
        self._path, self._width = source.path, 3 if source.head[0] == 255 else 2
        with reraise_as(
            f"It has no whole {source.path.suffix[1:].upper()} header: it is truncated, or of "
            f"another type than its name says. {AGAIN}"
        ):
            self._header = _mended_header(source.head)
            claimed, edf = int(self._header[236:244]), self._parse(b"", 0)
            self._counts = [signal.samples_per_data_record for signal in edf.signals]
            is_text = [signal.label[1:] == "DF annotations" for signal in edf.signals]
            self._texts, self._signals = np.flatnonzero(is_text), np.flatnonzero(~np.array(is_text))
            signals = [edf.signals[n] for n in self._signals if edf.signals[n].physical_range]
        self._seconds, self._record_bytes = (
            edf.data_record_duration,
            self._width * sum(self._counts),
        )
        if not (signals and self._seconds > 0 and min(self._counts) > 0):
            raise InputError("It holds annotations, but no samples. Name the recording itself.")
        check_size(samples=max(claimed, 1), sfreq=max(1 / self._seconds, 1))
        self._n_records = (source.path.stat().st_size - len(self._header)) // self._record_bytes
        check_size(samples=self._n_records)
        if self._n_records < claimed:  # −1 means unknown
            source.truncated(f"it has {self._n_records} of its {claimed} data records")
        timing = [s for s in signals if s.label.lower() not in ("status", "trigger")] or signals
        self._count = max(signal.samples_per_data_record for signal in timing)
        self._starts = self._seconds * np.arange(self._n_records)
        if edf.reserved[3:5] == "+D":
            self._starts = self._starts_after_pauses(source)
        channels = [
            channel_from_name(s.label.strip(), stated_unit(s.physical_dimension)) for s in signals
        ]
        super().__init__(source, channels, self._count / self._seconds, self._length(self._count))
        self.start_time = header_time(self._header[176:184].decode("latin-1"))
        rates = [signal.sampling_frequency for signal in signals]
        resolve_sfreq(min(rates, key=lambda rate: abs(rate - (source.sfreq or rate))), source.sfreq)

    def _parse(self, records: bytes, count: int) -> Any:
        import edfio

        read = edfio.read_edf if self._width == 2 else edfio.read_bdf
        content = b"".join([self._header[:236], b"%-8d" % count, self._header[244:], records])
        return read(content, header_encoding="latin-1")

    def _blocks(self, first: int, stop: int) -> Iterator[tuple[int, Any]]:
        """The signals of a few data records at a time, after the number of the first."""
        step = max(_PIECE // self._record_bytes, 1)
        for at in range(first, stop, step):
            count = min(step, stop - at)
            with (
                reraise_as(f"It changed while it was read. {AGAIN}"),
                self._path.open("rb") as file,
            ):
                file.seek(len(self._header) + at * self._record_bytes)
                signals = self._parse(file.read(count * self._record_bytes), count).signals
            yield at, signals

    @cached_property
    def _annotations(self) -> list[list[tuple[bytes, bytes, bytes]]]:
        """Each record's onsets, durations and texts. The first onset is the record's own."""
        found = []
        for _, signals in self._blocks(0, self._n_records * bool(len(self._texts))):
            words = np.hstack(
                [signals[n].digital.reshape(-1, self._counts[n]) for n in self._texts]
            )
            letters = words.astype("<i4")[..., None].view(np.uint8)[..., : self._width]
            found += [_ANNOTATION.findall(record.tobytes()) for record in letters]
        return found

    def _starts_after_pauses(self, source: Source) -> Float64Array:
        if not self._annotations or not all(self._annotations):
            raise InputError(f"It may have pauses, but does not say where. {AGAIN}")
        pauses = np.diff([float(record[0][0]) for record in self._annotations]) - self._seconds
        if (pauses < -self._seconds / 2).any():
            raise InputError(f"Its data records overlap in time. {AGAIN}")
        pauses[pauses < 0.01] = 0  # a start that is written with few digits
        check_gaps(self._starts[1:], pauses, self._n_records * self._seconds)
        if count := np.count_nonzero(pauses):
            source.note(f"{pauses.sum():.4g} s are missing, in {format_count(count, 'pause')}.")
        return self._starts + np.r_[0, pauses.cumsum()]

    def _length(self, count: int) -> int:
        """In samples, of a signal with ``count`` of them in a record."""
        return round(self._starts[-1] * count / self._seconds) + count

    def _read(
        self, rows: Sequence[int], start: int, stop: int, field: str = "data"
    ) -> Float64Array:
        """(rows, samples), of channels of one rate, in their own units. Pauses are NaN."""
        count = self._counts[self._signals[rows[0]]]
        period = self._seconds / count
        first, end = np.searchsorted(
            self._starts, np.array([start - count, stop]) * period + period / 2
        )
        values = np.full((len(rows), stop - start + 2 * count + 1), np.nan)  # with room at each end
        for at, signals in self._blocks(first, end):
            block = np.array([getattr(signals[self._signals[row]], field) for row in rows])
            firsts = np.round(self._starts[at : at + block.shape[1] // count] / period).astype(int)
            values[:, (firsts[:, None] - start + count + np.arange(count)).ravel()] = block
        return values[:, count : -count - 1]

    def _own_events(self) -> Iterable[Events]:
        listed = [annotation for record in self._annotations for annotation in record]
        zero = float(listed[0][0]) if listed and listed[0][2][:1] in (b"", b"\x14") else 0.0
        names = {text: decode(text) for text in {texts for _, _, texts in listed}}
        found = sorted(
            # After @@, MNE adds the channel that an annotation is about.
            (float(onset) - zero, float(duration or 0), name.partition("@@")[0])
            for onset, duration, texts in listed
            for name in filter(None, names[texts].split("\x14"))
        )
        onsets, durations = (np.array([event[n] for event in found]) for n in (0, 1))
        yield Events("its", "annotations", onsets, [event[2] for event in found], durations)
        for name in self.named(ChannelType.MARKER):
            rows, stored = [self.rows[name]], self._stored(name)
            check_values(len(stored.values))
            codes = np.nan_to_num(self._read(rows, 0, len(stored.values))[0])
            if self._width == 3 and np.abs(codes - codes.round()).max() > 0.01:
                codes = self._read(rows, 0, len(codes), "digital")[0]  # scaled like the EEG
            elif self._width == 2 and stored.unit == "uV" and codes.max() > 1e5:
                codes /= 1e6  # the exporter took them for volts
            # BioSemi's upper bits are the amplifier's state.
            yield from events_from_trigger(
                name, codes, stored.sfreq, 16 if self._width == 3 else 32
            )

    def _stored(self, name: str) -> Trace:
        row = self.rows[name]
        count = self._counts[self._signals[row]]
        values = LazyChannel(
            self._length(count), lambda *span: self._read([row], *span)[0].astype("f4")
        )
        return Trace(values, count / self._seconds, self.channels[row].unit)

    def trace(self, name: str) -> Trace:
        stored = self._stored(name)
        is_long = len(stored.values) >= LONG
        return stored if is_long else Trace(stored.values[:], stored.sfreq, stored.unit)

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        rows = np.array([self.rows[name] for name in names])
        is_usual: NDArray[Any] = np.array(self._counts)[self._signals[rows]] == self._count
        gains = np.array([[volts_per(self.channels[row].unit)] for row in rows[is_usual]])
        for window, start in zip(volts if is_usual.any() else (), starts, strict=False):
            window[is_usual] = gains * self._read(
                rows[is_usual].tolist(), start, start + volts.shape[2]
            )
        for place in np.flatnonzero(~is_usual).tolist():
            self._fill_channel(volts[:, place], self._stored(names[place]), starts)


FORMATS = (Format("EDF", (".edf",), _Edf), Format("BDF", (".bdf",), _Edf))
