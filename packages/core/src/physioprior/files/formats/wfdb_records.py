"""Reading WFDB records, with an answer for each way in which they arrive broken."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, import_extra, listing
from physioprior.files.limits import check_size
from physioprior.signals.ecg import AAMI, Ecg
from physioprior.signals.processing.noise import KINDS, Noise
from physioprior.signals.units import microvolts_per

# Bytes per sample of the formats whose size follows from the header.
_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BEATS = [*AAMI, "B", "r", "n", "?"]  # every other symbol marks a rhythm, noise or a comment
_AGAIN = "Copy or download the record again."


def read_header(record: Path) -> Any:
    """The header, once the files that it names are known to be whole."""
    with explaining_failures(_file(record, "hea")):
        header = import_extra("wfdb", "ecg").rdheader(str(record), rd_segments=True)
        check_size(header.n_sig, header.sig_len or 1, header.fs)
        for part in getattr(header, "segments", [header]):
            if part is not None and part.sig_len != 0:
                _check_sizes(record, part)
    return header


def read_signals(record: Path) -> tuple[NDArray[np.float32], float, list[str]]:
    """Signals (leads, samples) in mV, the rate and the leads' names. ``record`` has no suffix."""
    with explaining_failures(record.parent / read_header(record).file_name[0]):
        content = import_extra("wfdb", "ecg").rdrecord(str(record), return_res=32)
    if not np.isfinite(content.p_signal).all():
        raise InputError(f"{record} has samples that are marked invalid. {_AGAIN}")
    to_millivolts = [microvolts_per(unit) / 1000 for unit in content.units]
    signals = content.p_signal.T * np.array(to_millivolts, np.float32)[:, None]
    return signals, float(content.fs), [str(name) for name in content.sig_name]


def read_noise(folder: Path) -> Noise:
    """The three records of the Noise Stress Test Database."""
    records = {kind: read_signals(folder / kind) for kind in KINDS}
    return Noise({kind: signals for kind, (signals, _, _) in records.items()}, records["em"][1])


def read_annotated(record: Path, leads: Sequence[str]) -> Ecg:
    """The record with its ``.atr`` beats. The first of ``leads`` that it has is put first."""
    signals, sfreq, names = read_signals(record)
    chosen = next((lead for lead in leads if lead in names), None)
    if chosen is None:
        raise InputError(
            f"Record {record} has the leads {listing(names)}, but not {' or '.join(leads)}. "
            "Check the names in its .hea file, or leave it out with --subjects."
        )
    if chosen != leads[0]:
        warnings.warn(
            f"Record {record.name} has no lead {leads[0]}, so {chosen} is used.", stacklevel=2
        )
    order = sorted(range(len(names)), key=lambda row: names[row] != chosen)
    return Ecg(record.name, signals[order], sfreq, *read_beats(record, signals.shape[1]))


def read_beats(record: Path, samples: int) -> tuple[NDArray[np.int64], NDArray[np.str_]]:
    path = _file(record, "atr")
    with explaining_failures(path):
        content = path.read_bytes()
        # wfdb reads a cut file without complaint, as a record with fewer beats.
        if len(content) % 2 or not content.endswith(b"\0\0"):
            raise InputError(f"{path} is truncated: its end mark is missing. {_AGAIN}")
        marks = import_extra("wfdb", "ecg").rdann(str(record), "atr")
    symbols = np.array(marks.symbol, dtype=str)
    is_beat = np.isin(symbols, _BEATS)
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
    return record.with_name(f"{record.name}.{suffix}")


def _check_sizes(record: Path, header: Any) -> None:
    for name in dict.fromkeys(header.file_name):
        path = record.parent / name
        formats = [f for f, file in zip(header.fmt, header.file_name, strict=True) if file == name]
        needed = math.floor((header.sig_len or 0) * sum(_BYTES.get(f, 0) for f in formats))
        with explaining_failures(path):
            size = path.stat().st_size
        if size < needed:
            raise InputError(
                f"{path} is truncated: it has {size:,} of the {needed:,} bytes that its header "
                f"announces. {_AGAIN}"
            )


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
