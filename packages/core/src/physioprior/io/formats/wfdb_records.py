"""WFDB records, in .dat or MAT files, including those with faulty headers or truncated files."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list, import_extra
from physioprior.io.channels import channel_from_name
from physioprior.io.companions import find_ignoring_case, link_or_copy
from physioprior.io.limits import LONG, check_size, check_value_count, resolve_sfreq
from physioprior.io.recording import ContinuousRecording, Trace
from physioprior.io.source import Format, Source
from physioprior.io.start_time import parse_header_time
from physioprior.signals.arrays import Float32Array, LazyChannel
from physioprior.signals.ecg import AAMI, Ecg
from physioprior.signals.processing.noise import NOISE_KINDS, Noise
from physioprior.signals.units import microvolts_per, parse_unit

OVERHANG = 16  # samples: an excerpt may keep the annotation of a beat that it just cut off

# Bytes per sample, for the storage formats whose size follows from the header
_SAMPLE_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BEAT_SYMBOLS = [*AAMI, "B", "r", "n", "?"]  # every other symbol marks a rhythm, noise or a comment
_PIECE = 2**21  # samples that are decoded at once
_AGAIN = "Copy or download the record again."


class WfdbRecording(ContinuousRecording):
    """A record is a series of frames. Each has a fixed number of samples of every signal."""

    usually_ecg = True

    def __init__(self, source: Source) -> None:
        self._record = source.path.with_suffix("")
        header = read_header(self._record, source)
        layout = next(part for part in getattr(header, "segments", [header]) if part is not None)
        units = [parse_unit(unit or "") for unit in layout.units]
        names = [str(name or number) for number, name in enumerate(layout.sig_name, 1)]
        channels = [channel_from_name(name, unit) for name, unit in zip(names, units, strict=True)]
        self._per_frame = [count or 1 for count in layout.samps_per_frame]
        self.frame_rate, self._n_frames = float(header.fs), header.sig_len
        self.stated_frames = getattr(header, "stated_len", 0) or 0  # more, if it is truncated
        # Format 8 stores differences, so it can be read only from the start.
        self._is_seekable = "8" not in (getattr(header, "fmt", None) or ())
        sfreq = resolve_sfreq(self.frame_rate * max(self._per_frame), source.sfreq)
        super().__init__(source, channels, sfreq, self._n_frames * max(self._per_frame))
        # The record line's fifth field, which a repaired header lacks
        self.start_time = parse_header_time("".join(_header_lines(self._record)[0][4:5]))

    def trace(self, name: str) -> Trace:
        row = self.channel_index[name]
        count, unit = self._per_frame[row], self.channels[row].unit
        lazy = LazyChannel(self._n_frames * count, partial(self._read, row))
        stays_lazy = len(lazy) >= LONG and self._is_seekable
        check_value_count(0 if stays_lazy else len(lazy))
        return Trace(lazy if stays_lazy else lazy[:], self.frame_rate * count, unit)

    @contextmanager
    def _reader(self) -> Iterator[Callable[..., Any]]:
        """Yield ``wfdb.rdrecord`` for this record, with each signal at its own rate."""
        record = self._record
        with wfdb_errors(record), _repaired(record, self._n_frames) as (wfdb, name):
            yield partial(wfdb.rdrecord, name, smooth_frames=False, return_res=32)

    @cached_property
    def _all_signals(self) -> list[Float32Array]:
        """A short record is read once, since parsing the header takes wfdb most of each read."""
        with self._reader() as read:
            return read().e_p_signal

    def _read(self, row: int, start: int, stop: int) -> Float32Array:
        count, frame_size = self._per_frame[row], sum(self._per_frame)
        if self._n_frames * frame_size <= _PIECE:
            return self._all_signals[row][start:stop].astype(np.float32)
        step = max(_PIECE // frame_size, 1) if self._is_seekable else self._n_frames
        end = math.ceil(stop / count)
        edges = [*range(start // count, end, step), end]  # in frames
        with self._reader() as read:
            blocks = [read(first, last, [row]).e_p_signal[0] for first, last in pairwise(edges)]
        return np.concatenate(blocks, dtype=np.float32)[start % count :][: stop - start]


def _header_lines(record: Path) -> list[list[str]]:
    """The fields of each line that is no comment."""
    with _find_file(f"{record}.hea").open(encoding="ascii", errors="ignore") as file:
        lines = [line.split() for line in file.read(2**22).splitlines()]
    return [line for line in lines if line and not line[0].startswith("#")]


@contextmanager
def _repaired(record: Path, n_frames: int | None = None) -> Iterator[tuple[Any, str]]:
    """Yield wfdb, and a name under which it can read the header, and with ``n_frames`` the signals.

    wfdb refuses a date in another form than its own, a wrong length, and file names in another
    letter case. Such a record gets a repaired header in a temporary folder.
    """
    wfdb = import_extra("wfdb", "ecg")
    # The record line has the name, the number of signals, the rate, the length, the time and date.
    fields, *signals = _header_lines(record)
    files = [f"{record.name}.hea", *(line[0] for line in signals)]
    stated = int(fields[3]) if len(fields) > 3 else 0
    is_readable = len(fields) == 4 and 0 < stated == (n_frames or stated) and "." not in fields[0]
    is_readable &= all((record.parent / name).is_file() for name in files)
    if is_readable or "/" in fields[0]:  # a record with segments is not repaired
        yield wfdb, str(record)
        return
    rate = fields[2] if len(fields) > 2 else "250"  # WFDB's default
    with TemporaryDirectory() as folder:
        record_line = ["record", fields[1], rate, str(n_frames or stated or "")]
        Path(folder, "record.hea").write_text("\n".join(map(" ".join, [record_line, *signals])))
        for name in {Path(line[0]).name for line in signals} if n_frames else ():
            link_or_copy(Path(folder, name), _find_file(record.parent / name))
        yield wfdb, str(Path(folder, "record"))


def read_header(record: Path, source: Source | None = None) -> Any:
    """Read the header, with ``sig_len`` set to the length that the files hold.

    A truncated record is reported for ``source``; without a source, it is refused.
    """
    with wfdb_errors(_find_file(f"{record}.hea")):
        with _repaired(record) as (wfdb, name):
            header = wfdb.rdheader(name, rd_segments=True)
        check_size(header.n_sig, header.sig_len or 1, header.fs)
        if hasattr(header, "segments"):
            header.sig_len = header.sig_len or int(sum(header.seg_len))
            for segment in filter(None, header.segments):
                if segment.sig_len != 0:
                    _count_stored_frames(record, segment)
        else:
            header.stated_len = header.sig_len
            header.sig_len = _count_stored_frames(record, header, source)
    return header


def read_signals(record: Path) -> tuple[Float32Array, float, list[str]]:
    """Read the signals (leads, samples) in mV, the rate and the names. ``record`` has no suffix."""
    header = read_header(record)
    signal_file = record.parent / header.file_name[0]
    with wfdb_errors(signal_file), _repaired(record, header.sig_len) as (wfdb, name):
        content = wfdb.rdrecord(name, return_res=32)
    if not np.isfinite(content.p_signal).all():
        raise InputError(f"{record} has samples that are marked invalid. {_AGAIN}")
    to_millivolts = [microvolts_per(unit) / 1000 for unit in content.units]
    signals = content.p_signal.T * np.array(to_millivolts, np.float32)[:, None]
    return signals, float(content.fs), [str(name) for name in content.sig_name]


def read_noise(folder: Path) -> Noise:
    """Read the three records of the Noise Stress Test Database."""
    records = {kind: read_signals(folder / kind) for kind in NOISE_KINDS}
    return Noise({kind: signals for kind, (signals, _, _) in records.items()}, records["em"][1])


def read_annotated_record(record: Path, leads: Sequence[str] = ()) -> Ecg:
    """Read the record and its ``.atr`` beats. The first of ``leads`` that it has is put first."""
    signals, sfreq, names = read_signals(record)
    leads = leads or names
    chosen = next((lead for lead in leads if lead in names), None)
    if chosen is None:
        raise InputError(
            f"Record {record} has the leads {format_list(names)}, but not {' or '.join(leads)}. "
            "Check the names in its .hea file, or leave it out with --subjects."
        )
    if chosen != leads[0]:
        message = f"Record {record.name} has no lead {leads[0]}, so {chosen} is used."
        warnings.warn(message, stacklevel=2)
    order = sorted(range(len(names)), key=lambda row: names[row] != chosen)
    return Ecg(record.name, signals[order], sfreq, *read_beats(record, signals.shape[1], sfreq))


def read_beats(record: Path, n_samples: float, sfreq: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Read each beat's sample at ``sfreq``, and its symbol. In a record, a sample is a frame."""
    path = _find_file(f"{record}.atr")
    with wfdb_errors(path):
        read_annotation_bytes(path)
        parsed = import_extra("wfdb", "ecg").rdann(str(path.with_suffix("")), path.suffix[1:])
    # An annotation file may count at a rate of its own.
    samples = np.round(parsed.sample * (sfreq / (parsed.fs or sfreq))).astype(np.int64)
    symbols = np.array(parsed.symbol, dtype=str)
    is_cut_off = (n_samples <= samples) & (samples < n_samples + OVERHANG)  # as in svdb's 860
    is_beat = np.isin(symbols, _BEAT_SYMBOLS) & ~is_cut_off
    if is_beat.sum() < 2:
        raise InputError(f"{path} marks fewer than two beats. {_AGAIN}")
    check_beats(path, samples[is_beat], n_samples)
    return samples[is_beat], symbols[is_beat]


def read_annotation_bytes(path: Path) -> bytes:
    """Refuses a truncated file, which wfdb would read without complaint, with fewer beats."""
    content = path.read_bytes()
    if len(content) % 2 or not content.endswith(b"\0\0"):
        raise InputError(
            f"{path} is truncated, or is no WFDB annotation file: its end mark is missing. "
            "Copy or download it again."
        )
    return content


def check_beats(path: Path, beats: NDArray[Any], end: float) -> None:
    """The beats must be in order, from 0 to before ``end``, which has their unit."""
    if ((beats < 0) | (beats >= end)).any() or (np.diff(beats) < 0).any():
        raise InputError(
            f"{path} marks beats out of order or outside the signal, so it is damaged or belongs "
            "to another record. Copy or download it again."
        )


def _find_file(path: Path | str) -> Path:
    """The file of this name in any letter case. If there is none, the name as it is given."""
    return find_ignoring_case(Path(path)) or Path(path)


def _count_stored_frames(record: Path, header: Any, source: Source | None = None) -> int:
    """The header's length, or that of the files if they are truncated or it states none."""
    formats = zip(header.fmt, header.samps_per_frame, strict=False)
    signal_bytes = [_SAMPLE_BYTES.get(fmt, 0) * (count or 1) for fmt, count in formats]  # per frame
    lengths = []
    for name in dict.fromkeys(header.file_name):
        path = _find_file(record.parent / name)
        rows = np.flatnonzero(np.array(header.file_name) == name)
        frame_bytes = sum(signal_bytes[row] for row in rows)
        start = header.byte_offset[rows[0]] or 0
        needed = start + math.floor((header.sig_len or 0) * frame_bytes)
        with wfdb_errors(path):
            size = path.stat().st_size
        stored = int((size - start) // frame_bytes) if size < needed or not header.sig_len else 0
        if size < needed:
            evidence = f"it has {size:,} of the {needed:,} bytes that its header announces"
            if source is None or stored < 1:
                raise InputError(f"{path} is truncated: {evidence}. {_AGAIN}")
            source.report_truncated(evidence)
        lengths.append(stored or header.sig_len or 0)
    return min(lengths)


@contextmanager
def wfdb_errors(path: Path) -> Iterator[None]:
    """Turn any exception of wfdb into an ``InputError`` that names ``path``."""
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
        cause = type(error).__name__
        raise InputError(f"{path} cannot be read as WFDB ({cause}). {_AGAIN}") from error


FORMATS = (Format("WFDB", (".hea", ".dat"), WfdbRecording),)
