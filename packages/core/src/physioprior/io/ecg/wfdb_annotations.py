"""The marks in a WFDB annotation file, which may belong to a recording of any format."""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.formats.wfdb_records import explaining_failures, read_header
from physioprior.io.recording import Recording
from physioprior.signals.ecg import AAMI

# Symbol → class. Every other symbol marks a rhythm, noise or a comment.
BEAT_CLASSES = AAMI | {"B": "N", "n": "N", "r": "V", "?": "Q"}
COMMENT = '"'

_OVERHANG = 16  # samples: an excerpt may keep the mark of a beat that it just cut off
_BLANK_CHECKSUM = "crc32 00000000"
_CHECKSUM = re.compile(rb"\xfccrc32 ([0-9a-f]{8})")  # 0xFC precedes a mark's text
_AGAIN = "Copy or download it again."


class WfdbAnnotation(NamedTuple):
    time: float  # seconds
    symbol: str
    text: str = ""  # WFDB's aux, with a character for each byte
    subtype: int = 0


def read_wfdb_annotations(path: Path, recording: Recording, sfreq: float) -> list[WfdbAnnotation]:
    """The marks within the recording, in time order.

    Unless the file states a rate, it counts a WFDB record's frames, or else samples at ``sfreq``.
    """
    with explaining_failures(path), TemporaryDirectory() as folder:
        content = path.read_bytes()
        _check_readable(path, content)
        # A copy, since wfdb takes a name for a pattern, and any header beside it for the record's.
        Path(folder, "record.atr").write_bytes(content)
        found = import_extra("wfdb", "ecg").rdann(str(Path(folder, "record")), "atr")
    stated_seconds = recording.seconds  # a truncated record holds less than was annotated
    if recording.format == "WFDB":
        header = read_header(recording.source.path.with_suffix(""), recording.source)
        sfreq = float(header.fs)
        stated_seconds = max(stated_seconds, (vars(header).get("stated_len") or 0) / sfreq)
    times = found.sample / (found.fs or sfreq)
    beats = times[np.isin(np.array(found.symbol, str), list(BEAT_CLASSES))]
    is_outside = (beats < 0) | (beats >= stated_seconds + _OVERHANG / sfreq)
    if is_outside.any() or (np.diff(beats) < 0).any():
        raise InputError(
            f"{path} marks beats out of order or outside the signal, so it is damaged or belongs "
            f"to another record. {_AGAIN}"
        )
    columns = times.tolist(), found.symbol, found.aux_note, found.subtype.tolist()
    marks = [
        WfdbAnnotation(max(time, 0.0), str(symbol), text.partition("\0")[0], subtype)
        for time, symbol, text, subtype in zip(*columns, strict=True)
        if time < recording.seconds
    ]
    return sorted(marks, key=lambda mark: mark.time)


def _check_readable(path: Path, content: bytes) -> None:
    """wfdb reads a cut file as one with fewer beats, and never returns from an unknown heading."""
    if len(content) % 2 or not content.endswith(b"\0\0"):
        raise InputError(
            f"{path} is truncated, or is no WFDB annotation file: its end mark is missing. {_AGAIN}"
        )
    headings = re.findall(rb"\xfc## (?!annotation type def|end of def)(.{0,18})", content, re.S)
    if len(headings) > 1 or not all(re.match(rb"time resolution: \d", h) for h in headings):
        raise InputError(f"{path} has a comment that starts with ##. Remove that comment.")


def encode_wfdb_annotations(marks: Iterable[WfdbAnnotation], sfreq: float) -> bytes:
    """A file that counts samples at ``sfreq``, with a checksum in a comment at its start.

    Marks at the same sample keep their order.
    """
    rows = [WfdbAnnotation(0.0, COMMENT, _BLANK_CHECKSUM), *marks]
    rows.sort(key=lambda mark: round(mark.time * sfreq))
    samples = np.array([round(mark.time * sfreq) for mark in rows], np.int64)
    with TemporaryDirectory() as folder:
        import_extra("wfdb", "ecg").wrann(
            "record",
            "atr",
            samples,
            [mark.symbol for mark in rows],
            subtype=np.array([mark.subtype for mark in rows]),
            # WFDB's editors tell the marks at one sample apart by this number.
            num=np.arange(len(rows)) - np.searchsorted(samples, samples),
            aux_note=[mark.text for mark in rows],
            fs=sfreq,
            write_dir=folder,
        )
        content = Path(folder, "record.atr").read_bytes()
    return content.replace(_BLANK_CHECKSUM.encode(), b"crc32 %08x" % zlib.crc32(content), 1)


def is_unedited(path: Path) -> bool:
    """Whether the file is as this release wrote it, or as an earlier one did."""
    with path.open("rb") as file:
        head = file.read(256)
        if not re.match(rb".{4}## time resolution|\0\0\Z", head, re.S):
            return False
        content = head + file.read()
    if stated := _CHECKSUM.search(head):
        blank = content.replace(stated[0][1:], _BLANK_CHECKSUM.encode(), 1)
        return zlib.crc32(blank) == int(stated[1], 16)
    # Earlier releases wrote beats alone. An editor may drop the checksum, but keeps the rhythms.
    return not re.search(rb"\xfc\([A-Z]", content)
