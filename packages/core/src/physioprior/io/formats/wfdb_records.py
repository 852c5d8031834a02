"""WFDB records, in .dat or MAT files, with an answer for each way in which they arrive broken."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list, import_extra
from physioprior.io.channels import channel_from_name
from physioprior.io.companions import companion, link
from physioprior.io.limits import LONG, check_size, check_values, resolve_sfreq
from physioprior.io.recording import ContinuousRecording, Trace
from physioprior.io.source import Format, Source
from physioprior.io.start_time import header_time
from physioprior.signals.arrays import Float32Array, LazyChannel
from physioprior.signals.ecg import AAMI, Ecg
from physioprior.signals.processing.noise import KINDS, Noise
from physioprior.signals.units import microvolts_per, stated_unit

# Bytes per sample of the formats whose size follows from the header.
_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BEATS = [*AAMI, "B", "r", "n", "?"]  # every other symbol marks a rhythm, noise or a comment
_OVERHANG = 16  # samples
_PIECE = 2**21  # samples that are decoded at once
_AGAIN = "Copy or download the record again."


class _Record(ContinuousRecording):
    usually_ecg = True

    def __init__(self, source: Source) -> None:
        self._record = source.path.with_suffix("")
        self._header = header = read_header(self._record, source)
        about = next(part for part in getattr(header, "segments", [header]) if part is not None)
        units = [stated_unit(unit or "") for unit in about.units]
        names = [str(name or number) for number, name in enumerate(about.sig_name, 1)]
        self._per_frame = [count or 1 for count in about.samps_per_frame]
        most = max(self._per_frame)
        channels = [
            channel_from_name(*name_and_unit) for name_and_unit in zip(names, units, strict=True)
        ]
        sfreq = resolve_sfreq(float(header.fs) * most, source.sfreq)
        super().__init__(source, channels, sfreq, header.sig_len * most)
        self.frame_rate, self.stated_frames = (
            float(header.fs),
            getattr(header, "stated_len", 0) or 0,
        )
        # The record line's fifth field, which a mended header lacks
        self.start_time = header_time("".join(_header_lines(self._record)[0][4:5]))

    def trace(self, name: str) -> Trace:
        row = self.rows[name]
        count, unit = self._per_frame[row], self.channels[row].unit
        stored = LazyChannel(self._header.sig_len * count, partial(self._read, row))
        is_long = len(stored) >= LONG and not self._is_differences
        check_values(0 if is_long else len(stored))
        return Trace(stored if is_long else stored[:], self.frame_rate * count, unit)

    @property
    def _is_differences(self) -> bool:
        """Which can be read from the start only."""
        return "8" in (getattr(self._header, "fmt", None) or ())

    @cached_property
    def _all_signals(self) -> list[Float32Array]:
        """Of a short record. wfdb parses the header anew for each read, which takes longest."""
        with explaining_failures(self._record), _mended(self._record, self._header.sig_len) as read:
            wfdb, name = read
            return wfdb.rdrecord(name, smooth_frames=False, return_res=32).e_p_signal

    def _read(self, row: int, start: int, stop: int) -> Float32Array:
        count, frames = self._per_frame[row], self._header.sig_len
        first, end = start // count, -(-stop // count)
        if frames * sum(self._per_frame) <= _PIECE:
            return self._all_signals[row][start:stop].astype(np.float32)
        step = frames if self._is_differences else max(_PIECE // sum(self._per_frame), 1)
        with (
            explaining_failures(self._record),
            _mended(self._record, frames) as (wfdb, record_name),
        ):
            parts = [
                wfdb.rdrecord(
                    record_name, at, min(at + step, end), [row], smooth_frames=False, return_res=32
                ).e_p_signal[0]
                for at in range(first, end, step)
            ]
        return np.concatenate(parts, dtype=np.float32)[start % count :][: stop - start]


def _header_lines(record: Path) -> list[list[str]]:
    """The fields of each line that is no comment."""
    with _file(record, "hea").open(encoding="ascii", errors="ignore") as file:
        lines = [line.split() for line in file.read(2**22).splitlines()]
    return [line for line in lines if line and not line[0].startswith("#")]


@contextmanager
def _mended(record: Path, frames: int | None = None) -> Iterator[tuple[Any, str]]:
    """wfdb, and a name under which it reads the record.

    It refuses a date in another form than its own, a wrong length, and names in another case.
    """
    wfdb = import_extra("wfdb", "ecg")
    first, *signals = _header_lines(record)
    names = [f"{record.name}.hea", *(line[0] for line in signals)]
    stated = int(first[3]) if len(first) > 3 else 0
    is_plain = len(first) == 4 and 0 < stated == (frames or stated) and "." not in first[0]
    is_plain &= all((record.parent / name).is_file() for name in names)
    if is_plain or "/" in first[0]:  # the second has segments
        yield wfdb, str(record)
        return
    rate = first[2] if len(first) > 2 else "250"
    with TemporaryDirectory() as folder:
        top = ["record", first[1], rate, str(frames or stated or "")]
        Path(folder, "record.hea").write_text("\n".join(map(" ".join, [top, *signals])))
        for name in {Path(line[0]).name for line in signals} if frames else ():
            link(Path(folder, name), _found(record.parent / name))
        yield wfdb, str(Path(folder, "record"))


def read_header(record: Path, source: Source | None = None) -> Any:
    """With the length that its files hold. Only a user's ``source`` may be truncated."""
    with explaining_failures(_file(record, "hea")):
        with _mended(record) as (wfdb, record_name):
            header = wfdb.rdheader(record_name, rd_segments=True)
        check_size(header.n_sig, header.sig_len or 1, header.fs)
        if hasattr(header, "segments"):
            header.sig_len = header.sig_len or int(sum(header.seg_len))
            for part in filter(None, header.segments):
                if part.sig_len != 0:
                    _stored_frames(record, part)
        else:
            header.stated_len, header.sig_len = (
                header.sig_len,
                _stored_frames(record, header, source),
            )
    return header


def read_signals(record: Path) -> tuple[NDArray[np.float32], float, list[str]]:
    """Signals (leads, samples) in mV, the rate and the leads' names. ``record`` has no suffix."""
    header = read_header(record)
    failure = explaining_failures(record.parent / header.file_name[0])
    with failure, _mended(record, header.sig_len) as (wfdb, record_name):
        content = wfdb.rdrecord(record_name, return_res=32)
    if not np.isfinite(content.p_signal).all():
        raise InputError(f"{record} has samples that are marked invalid. {_AGAIN}")
    to_millivolts = [microvolts_per(unit) / 1000 for unit in content.units]
    signals = content.p_signal.T * np.array(to_millivolts, np.float32)[:, None]
    return signals, float(content.fs), [str(name) for name in content.sig_name]


def read_noise(folder: Path) -> Noise:
    """The three records of the Noise Stress Test Database."""
    records = {kind: read_signals(folder / kind) for kind in KINDS}
    return Noise({kind: signals for kind, (signals, _, _) in records.items()}, records["em"][1])


def read_annotated(record: Path, leads: Sequence[str] = ()) -> Ecg:
    """The record with its ``.atr`` beats. The first of ``leads`` that it has is put first."""
    signals, sfreq, names = read_signals(record)
    leads = leads or names
    chosen = next((lead for lead in leads if lead in names), None)
    if chosen is None:
        raise InputError(
            f"Record {record} has the leads {format_list(names)}, but not {' or '.join(leads)}. "
            "Check the names in its .hea file, or leave it out with --subjects."
        )
    if chosen != leads[0]:
        warnings.warn(
            f"Record {record.name} has no lead {leads[0]}, so {chosen} is used.", stacklevel=2
        )
    order = sorted(range(len(names)), key=lambda row: names[row] != chosen)
    return Ecg(record.name, signals[order], sfreq, *read_beats(record, signals.shape[1], sfreq))


def read_beats(
    record: Path, samples: float, sfreq: float, annotator: str = "atr"
) -> tuple[NDArray[np.int64], NDArray[np.str_]]:
    """Each beat's sample at ``sfreq``, and its symbol. In a record, a sample is a frame."""
    path = _file(record, annotator)
    with explaining_failures(path):
        content = path.read_bytes()
        # wfdb reads a cut file without complaint, as a record with fewer beats.
        if len(content) % 2 or not content.endswith(b"\0\0"):
            raise InputError(f"{path} is truncated: its end mark is missing. {_AGAIN}")
        marks = import_extra("wfdb", "ecg").rdann(str(path.with_suffix("")), path.suffix[1:])
    # An annotation file may count at a rate of its own.
    marks.sample = np.round(marks.sample * (sfreq / (marks.fs or sfreq))).astype(np.int64)
    symbols = np.array(marks.symbol, dtype=str)
    # An excerpt may keep the mark of a beat that it just cut off, as svdb's record 860 does.
    is_cut_off = (samples <= marks.sample) & (marks.sample < samples + _OVERHANG)
    is_beat = np.isin(symbols, _BEATS) & ~is_cut_off
    peaks = marks.sample[is_beat]
    if len(peaks) < 2:
        raise InputError(f"{path} marks fewer than two beats. {_AGAIN}")
    if peaks.max() >= samples or peaks.min() < 0 or (np.diff(peaks) < 0).any():
        raise InputError(
            f"{path} marks beats out of order or outside the signal, so it is damaged or belongs "
            f"to another record. {_AGAIN}"
        )
    return peaks, symbols[is_beat]


def _file(record: Path, suffix: str) -> Path:
    return _found(record.with_name(f"{record.name}.{suffix}"))


def _found(path: Path) -> Path:
    return companion(path) or path


def _stored_frames(record: Path, header: Any, source: Source | None = None) -> int:
    """The header's length if its files hold that, or theirs if it states none."""
    lengths = []
    for name in dict.fromkeys(header.file_name):
        path, rows = (
            _found(record.parent / name),
            np.flatnonzero(np.array(header.file_name) == name),
        )
        frame = sum(_BYTES.get(header.fmt[n], 0) * (header.samps_per_frame[n] or 1) for n in rows)
        start = header.byte_offset[rows[0]] or 0
        needed = start + math.floor((header.sig_len or 0) * frame)
        with explaining_failures(path):
            size = path.stat().st_size
        stored = int((size - start) // frame) if size < needed or not header.sig_len else 0
        if size < needed:
            sizes = f"it has {size:,} of the {needed:,} bytes that its header announces"
            if source is None or stored < 1:
                raise InputError(f"{path} is truncated: {sizes}. {_AGAIN}")
            source.truncated(sizes)
        lengths.append(stored or header.sig_len or 0)
    return min(lengths)


@contextmanager
def explaining_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{path} is missing. A record is its .hea and .dat files, and an .atr file if its "
            f"beats are labelled. {_AGAIN}"
        ) from error
    except Exception as error:  # wfdb raises bare Exception among many others
        raise InputError(
            f"{path} cannot be read as WFDB ({type(error).__name__}). {_AGAIN}"
        ) from error


FORMATS = (Format("WFDB", (".hea", ".dat"), _Record),)
