"""EDF, EDF+ and BDF, with or without pauses.

MNE reads the windows of EEG. A lead is read here, in blocks, since an ECG package has no MNE. So
are the annotations, which say when each data record starts: MNE does not tell.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from physioprior.errors import InputError, counted
from physioprior.files.channels import Kind, by_name
from physioprior.files.events import Events
from physioprior.files.limits import (
    AGAIN,
    LONG,
    agreed_rate,
    check_size,
    check_values,
    check_whole,
    damaged,
    reading_as,
)
from physioprior.files.marks import from_trigger
from physioprior.files.recording import Continuous, Trace, Volts, volts_per
from physioprior.files.source import Format, Source
from physioprior.files.through_mne import checked, trigger_codes, using_mne
from physioprior.signals.arrays import Floats, Stored
from physioprior.signals.units import stated_unit

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_PIECE = 2**23  # bytes that are read at once
_TIMED_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class _Header:
    labels: list[str]
    units: list[str]
    counts: list[int]  # each signal's samples in a record
    records: int
    seconds: float  # of a record
    width: int  # bytes of a sample
    may_pause: bool
    ranges: list[tuple[str, ...]]  # each signal's physical and digital minimum and maximum

    def gain(self, signal: int) -> np.float32:
        with reading_as("EDF"):
            low, high, lowest, highest = (
                float(own.replace(",", ".")) for own in self.ranges[signal]
            )
            return np.float32((high - low) / (highest - lowest))


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        head = file.read(256)

        def fields(offset: int, size: int) -> list[str]:
            file.seek(256 + offset * channels)
            return [_text(file.read(size)) for _ in range(channels)]

        try:
            records, seconds = int(_text(head[236:244])), float(_text(head[244:252]))
            channels = int(_text(head[252:]))
            check_size(channels)
            counts = [int(text) for text in fields(216, 8)]
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"It has no whole {path.suffix[1:].upper()} header: it is truncated, or of another "
                f"type than its name says. {AGAIN}"
            ) from error
        labels, units = fields(0, 16), fields(96, 8)
        ranges = list(zip(*(fields(offset, 8) for offset in (104, 112, 120, 128)), strict=True))
    if not seconds > 0 or min(counts) < 1 or set(labels) <= set(_ANNOTATIONS):
        raise InputError("It holds annotations, but no samples. Name the recording itself.")
    width, size, start = 3 if head[0] == 255 else 2, path.stat().st_size, 256 * (channels + 1)
    check_size(channels, max(records, 1) * max(counts), max(counts) / seconds)
    check_whole(size, start + records * sum(counts) * width)  # −1 records means unknown
    records = (size - start) // (sum(counts) * width)
    return _Header(labels, units, counts, records, seconds, width, head[195:197] == b"+D", ranges)


def _text(field: bytes) -> str:
    return field.decode("latin-1").partition("\0")[0].strip()


def _integers(stored: NDArray[np.uint8], width: int) -> NDArray[np.signedinteger]:
    """(records, bytes) → (records, samples)."""
    if width == 2:
        return np.ascontiguousarray(stored).view("<i2")
    wide = np.zeros((len(stored), stored.shape[1] // 3, 4), np.uint8)
    wide[..., 1:] = stored.reshape(len(stored), -1, 3)
    return wide.view("<i4")[..., 0] >> 8


def read_raw(path: Path) -> Any:
    header = _read_header(path)
    with using_mne("EDF") as mne:
        read = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
        raw = checked(read(path, encoding="latin1"))
    if len(raw.ch_names) != sum(label not in _ANNOTATIONS for label in header.labels):
        raise InputError(f"Its header contradicts itself. {AGAIN}")
    return raw


class _Edf(Continuous):
    def __init__(self, source: Source) -> None:
        self._header = header = _read_header(source.path)
        self._signals = [n for n, label in enumerate(header.labels) if label not in _ANNOTATIONS]
        channels = [by_name(header.labels[n], stated_unit(header.units[n])) for n in self._signals]
        # MNE brings all signals to the rate of the fastest that is no trigger.
        timing = [n for n in self._signals if header.labels[n].lower() not in ("status", "trigger")]
        self._count = max(header.counts[n] for n in timing or self._signals)
        sfreq = self._count / header.seconds
        check_size(samples=header.records)
        self._path, self._starts = source.path, header.seconds * np.arange(header.records)
        if header.may_pause:
            self._starts = self._paused_starts()
        super().__init__(source, channels, sfreq, self._length(self._count))
        if pauses := np.count_nonzero(np.diff(self._firsts(self._count)) > self._count):
            lost = self.seconds - header.records * header.seconds
            self.note(f"{lost:.4g} s are missing, in {counted(pauses, 'pause')}.")
        rates = [header.counts[n] / header.seconds for n in self._signals]
        agreed_rate(min(rates, key=lambda rate: abs(rate - (source.sfreq or rate))), source.sfreq)

    @cached_property
    def _lists(self) -> list[list[tuple[bytes, bytes, bytes]]]:
        """Each record's onsets, durations and texts. The first onset is the record's own."""
        header = self._header
        ends = header.width * np.cumsum([0, *header.counts])
        spans = [ends[n : n + 2] for n, label in enumerate(header.labels) if label in _ANNOTATIONS]
        if not spans:
            return []
        records = (own for _, block in self._blocks(0, header.records) for own in block)
        texts = (b"\0".join(own[a:b].tobytes() for a, b in spans) for own in records)
        return [_TIMED_LIST.findall(text) for text in texts]

    def _blocks(self, first: int, stop: int) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """The data records (records, bytes), a few at a time, after the number of the first."""
        size = self._header.width * sum(self._header.counts)
        step = max(_PIECE // size, 1)
        for at in range(first, stop, step):
            offset, length = (
                256 * (len(self._header.labels) + 1) + at * size,
                min(step, stop - at) * size,
            )
            try:
                block = np.fromfile(self._path, np.uint8, length, offset=offset)
            except OSError as error:
                raise damaged("EDF", type(error).__name__) from error
            check_whole(offset + len(block), offset + length)
            yield at, block.reshape(-1, size)

    def _paused_starts(self) -> NDArray[np.float64]:
        if not self._lists or not all(self._lists):
            raise InputError(f"It may have pauses, but does not say where. {AGAIN}")
        starts = np.array([float(own[0][0]) for own in self._lists])
        check_size(samples=np.ptp(starts) + 1, sfreq=1)
        pauses = np.diff(starts) - self._header.seconds
        if (pauses < -self._header.seconds / 2).any():
            raise InputError(f"Its data records overlap in time. {AGAIN}")
        # A start that is written with few digits is no pause.
        pauses = np.where(np.abs(pauses) < 0.01, 0, np.maximum(pauses, 0))
        return np.r_[0, (pauses + self._header.seconds).cumsum()]

    def _firsts(self, count: int) -> NDArray[np.int64]:
        """Each record's first sample, for a signal with ``count`` samples in one."""
        return np.round(self._starts * count / self._header.seconds).astype(np.int64)

    def _length(self, count: int) -> int:
        return int(self._firsts(count)[-1]) + count

    def _in_time(self, stored: NDArray[Any]) -> NDArray[Any]:
        count = len(stored) // self._header.records
        if self._length(count) == len(stored):
            return stored
        check_values(self._length(count))
        whole = np.zeros(self._length(count), stored.dtype)
        for first, record in zip(self._firsts(count), stored.reshape(-1, count), strict=True):
            whole[first : first + count] = record
        return whole

    @cached_property
    def _raw(self) -> Any:
        raw = read_raw(self._path)
        if raw.n_times != self._header.records * self._count:
            raise InputError(f"Its header contradicts itself. {AGAIN}")
        return raw

    def _own_events(self) -> Iterable[Events]:
        lists = [own for record in self._lists for own in record]
        zero = float(lists[0][0]) if lists and lists[0][2][:1] in (b"", b"\x14") else 0.0
        found = sorted(
            (float(onset) - zero, float(duration or 0), _decoded(text))
            for onset, duration, texts in lists
            for text in filter(None, texts.split(b"\x14"))
        )
        onsets, durations = (np.array([own[n] for own in found]) for n in (0, 1))
        yield Events("its", "annotations", onsets, [own[2] for own in found], durations)
        for name in self.named(Kind.MARKER):
            raw = self._raw
            with using_mne("EDF"):
                codes = self._in_time(trigger_codes(raw, self.rows[name]))
            # BioSemi's other bits are the amplifier's state.
            yield from from_trigger(name, codes, self.sfreq, 16 if self._header.width == 3 else 32)

    def trace(self, name: str) -> Trace:
        header, row = self._header, self.rows[name]
        signal = self._signals[row]
        count, gain = header.counts[signal], header.gain(signal)
        firsts, ends = self._firsts(count), header.width * np.cumsum([0, *header.counts])

        def read(start: int, stop: int) -> Floats:
            first, end = np.searchsorted(firsts, (start - count + 1, stop)).tolist()
            values = np.full(stop - start + 2 * count, np.nan, np.float32)  # with room at each end
            records = sliding_window_view(values, count, writeable=True)
            for at, block in self._blocks(first, end):
                own = _integers(block[:, ends[signal] : ends[signal + 1]], header.width)
                records[firsts[at : at + len(own)] - start + count] = gain * own.astype(np.float32)
            return values[count:-count]

        samples = Stored(self._length(count), read)
        unit = self.channels[row].unit
        return Trace(samples if len(samples) >= LONG else samples[:], count / header.seconds, unit)

    def _fill(self, volts: Volts, names: Sequence[str], starts: Sequence[int]) -> None:
        raw, rows, length = self._raw, [self.rows[name] for name in names], volts.shape[2]
        ours = [volts_per(self.channels[row].unit) for row in rows]
        gains = (ours / np.asarray(raw._raw_extras[0]["units"])[rows])[:, None]  # MNE knows fewer
        firsts = self._firsts(self._count)

        def stored(sample: int) -> int:
            record = int(np.searchsorted(firsts, sample, "right")) - 1
            inside = sample - firsts[record]
            return record * self._count + inside if inside < self._count else -1

        with using_mne("EDF"):
            for window, start in zip(volts, starts, strict=True):
                first, last = stored(start), stored(start + length - 1)
                is_whole = first >= 0 and last - first == length - 1
                window[:] = gains * raw.get_data(rows, first, last + 1) if is_whole else np.nan


def _decoded(text: bytes) -> str:
    try:
        decoded = text.decode()
    except UnicodeDecodeError:  # against the standard, but common
        decoded = text.decode("latin-1")
    return decoded.partition("@@")[0]  # MNE adds the channel that an annotation is about


FORMATS = (Format("EDF", (".edf",), _Edf), Format("BDF", (".bdf",), _Edf))
