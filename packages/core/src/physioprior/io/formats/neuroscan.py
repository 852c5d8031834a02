"""Neuroscan's continuous files, with samples of 16 or 32 bits."""

import re
import struct
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError
from physioprior.io.formats._mne import FromRaw, checked, using_mne
from physioprior.io.limits import check_size, check_whole
from physioprior.io.source import Format, Source

_HEADER, _CHANNEL = 900, 75  # bytes
_CHANNELS_AT, _SAMPLES_AT, _EVENTS_AT = 370, 864, 886


def _read(source: Source) -> FromRaw:
    if source.head.startswith((b"RIFF", b"RF64")):
        raise InputError("It is ANT Neuro's .cnt, not Neuroscan's. Export it as BrainVision.")
    with using_mne("Neuroscan") as mne:
        raw: Any = mne.io.read_raw_cnt(
            source.path, data_format=_sample_type(source), recompute_n_samples=True
        )
        checked(raw)
    recording = FromRaw(source, raw, "Neuroscan", incidental=re.compile("^0$|^Key").search)
    recording.positions = None  # the file has only places on a screen
    return recording


def _sample_type(source: Source) -> str:
    """The header does not say, and its count of samples is often wrong."""
    (channels,) = struct.unpack_from("<H", source.head, _CHANNELS_AT)
    (samples,) = struct.unpack_from("<I", source.head, _SAMPLES_AT)
    (events,) = struct.unpack_from("<I", source.head, _EVENTS_AT)
    check_size(channels)
    start, size = _HEADER + _CHANNEL * channels, source.path.stat().st_size
    check_whole(size, max(events, start) + 9)
    with source.path.open("rb") as file:
        file.seek(events + 1)
        check_whole(size, events + 9 + int.from_bytes(file.read(4), "little"))
        file.seek(start + (events - start) // 8 // channels * 4 * channels)  # past any settling
        middle = file.read(max(min((events - start) // 2, 2**18), 0) // 4 * 4)
    for width in (2, 4):
        if samples * channels * width == events - start:
            return f"int{8 * width}"
    # An amplifier has 24 bits at most, so the upper halves of wide samples are small or steady.
    halves = np.frombuffer(middle, "<i2").reshape(-1, 2).astype(float)
    lower, upper = np.median(np.abs(halves[channels:] - halves[:-channels]), axis=0)
    return "int32" if 10 * upper < lower else "int16"


FORMATS = (Format("Neuroscan", (".cnt",), _read),)
