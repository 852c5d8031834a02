"""Reading and writing WFDB annotation files, which may belong to a recording of any format."""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.formats import wfdb_records
from physioprior.io.recording import Recording
from physioprior.signals.ecg import AAMI

# Symbol → class. Every other symbol marks a rhythm, noise or a comment.
BEAT_CLASSES = AAMI | {"B": "N", "n": "N", "r": "V", "?": "Q"}
COMMENT = '"'

_BLANK_CHECKSUM = "crc32 00000000"
_CHECKSUM = re.compile(rb"\xfccrc32 ([0-9a-f]{8})")  # 0xFC precedes an annotation's text


class WfdbAnnotation(NamedTuple):
    time: float  # seconds
    symbol: str
    text: str = ""  # WFDB's aux, with a character for each byte
    subtype: int = 0


def read_wfdb_annotations(path: Path, recording: Recording, sfreq: float) -> list[WfdbAnnotation]:
    """Read the annotations that lie within the recording, in time order.

    Unless the file states a rate, it counts a WFDB record's frames, or else samples at ``sfreq``.
    """
    with wfdb_records.wfdb_errors(path), TemporaryDirectory() as folder:
        content = wfdb_records.read_annotation_bytes(path)
        # wfdb loops for ever on a heading that it does not know.
        headings = re.findall(rb"\xfc## (?!annotation type def|end of def)(.{0,18})", content, re.S)
        if len(headings) > 1 or not all(re.match(rb"time resolution: \d", h) for h in headings):
            raise InputError(f"{path} has a comment that starts with ##. Remove that comment.")
        # Read a copy: wfdb takes a name for a pattern, and any header beside it for the record's.
        Path(folder, "record.atr").write_bytes(content)
        parsed = import_extra("wfdb", "ecg").rdann(str(Path(folder, "record")), "atr")
    duration = recording.seconds
    if isinstance(recording, wfdb_records.WfdbRecording):
        sfreq = recording.frame_rate
        # A truncated record holds less than was annotated.
        duration = max(duration, recording.stated_frames / sfreq)
    times = parsed.sample / (parsed.fs or sfreq)
    is_beat = np.isin(np.array(parsed.symbol, str), list(BEAT_CLASSES))
    wfdb_records.check_beats(path, times[is_beat], duration + wfdb_records.OVERHANG / sfreq)
    columns = times.tolist(), parsed.symbol, parsed.aux_note, parsed.subtype.tolist()
    annotations = [
        WfdbAnnotation(max(time, 0.0), str(symbol), text.partition("\0")[0], subtype)
        for time, symbol, text, subtype in zip(*columns, strict=True)
        if time < recording.seconds
    ]
    return sorted(annotations, key=lambda annotation: annotation.time)


def encode_wfdb_annotations(annotations: Iterable[WfdbAnnotation], sfreq: float) -> bytes:
    """Encode a file that counts samples at ``sfreq``, with a checksum in a comment at its start.

    Annotations at the same sample keep their order.
    """
    rows = [WfdbAnnotation(0.0, COMMENT, _BLANK_CHECKSUM), *annotations]
    rows.sort(key=lambda row: round(row.time * sfreq))
    samples = np.array([round(row.time * sfreq) for row in rows], np.int64)
    with TemporaryDirectory() as folder:
        import_extra("wfdb", "ecg").wrann(
            "record",
            "atr",
            samples,
            [row.symbol for row in rows],
            subtype=np.array([row.subtype for row in rows]),
            # WFDB's editors tell the annotations at one sample apart by this number.
            num=np.arange(len(rows)) - np.searchsorted(samples, samples),
            aux_note=[row.text for row in rows],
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
