"""BCI2000's .dat: a header of parameters, then each sample with the state of the experiment.

MNE's reader leaves out the gains, the channels' names, and TargetCode, which holds the cues of
motor imagery. So the few lines that the format needs stand here.
"""

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from physioprior.io.annotations.events import Events
from physioprior.io.annotations.triggers import events_from_markers
from physioprior.io.channels import channel_from_name, numbered_names
from physioprior.io.limits import (
    check_size,
    check_values,
    check_whole,
    reader_errors,
    resolve_sfreq,
)
from physioprior.io.recording import ContinuousRecording, Trace
from physioprior.io.source import Format, Source

_CUES = ("StimulusCode", "TargetCode")
_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MICROVOLTS_PER = {"": 1.0, "muV": 1.0, "uV": 1.0, "nV": 1e-3, "mV": 1e3, "V": 1e6}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(\w*)")


class _Dat(ContinuousRecording):
    def __init__(self, source: Source) -> None:
        size = source.path.stat().st_size
        with reader_errors("BCI2000"), source.path.open("rb") as file:
            first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin-1")))
            start, count = int(first["HeaderLen"]), int(first["SourceCh"])
            states = int(first.get("StatevectorLen") or first["StateVectorLength"])
            check_size(count)
            check_whole(size, max(start + states, 0))
            header = file.read(max(start - file.tell(), 0)).decode("latin-1")
            kind = _TYPES[first.get("DataFormat", "int16")]
            frame = np.dtype([("samples", kind, (count,)), ("states", "u1", (states,))])
            self._frames = np.memmap(
                source.path, frame, "r", start, (size - start) // frame.itemsize
            )
            self._states = {
                name: (int(bits), 8 * int(byte) + int(bit))
                for name, bits, byte, bit in re.findall(
                    r"(?m)^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", header
                )
            }
            rate, prefix = _quantity(_parameter(header, "SamplingRate")[0])
            gains = [_quantity(text) for text in _list(header, "SourceChGain", count)]
            offsets = [_quantity(text)[0] for text in _list(header, "SourceChOffset", count)]
            self._gains = [gain * _MICROVOLTS_PER[unit] for gain, unit in gains] or [1.0] * count
            self._offsets = offsets or [0.0] * count
        names = [unquote(name) for name in _list(header, "ChannelNames", count)] or numbered_names(
            count
        )
        channels = [channel_from_name(name, "uV" if gains else None) for name in names]
        sfreq = resolve_sfreq(rate * (1000 if prefix == "kHz" else 1), source.sfreq)
        super().__init__(source, channels, sfreq, len(self._frames))

    def _own_events(self) -> Iterable[Events]:
        for name, (bits, place) in self._states.items():
            is_there = 0 < bits <= 32 and place + bits <= 8 * self._frames["states"].shape[1]
            if is_there and (name in _CUES or self.source.names_markers(name)):
                codes = _state(self._frames["states"], bits, place)
                yield events_from_markers("the state", name, codes, self.sfreq, labels=False)

    def trace(self, name: str) -> Trace:
        check_values(self.samples)
        row = self.rows[name]
        with np.errstate(over="ignore", invalid="ignore"):
            microvolts = (self._frames["samples"][:, row] - self._offsets[row]) * self._gains[row]
            return Trace(np.asarray(microvolts, np.float32), self.sfreq, self.channels[row].unit)


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"(?m)^\S+ \w+ {name}=(.*)$", header)
    return found[1].partition("//")[0].split() if found else []


def _list(header: str, name: str, count: int) -> list[str]:
    """Its length or its labels in braces come first. Empty unless it has one for each channel."""
    words = _parameter(header, name) or ["0"]
    if "}" in words:
        words = [str(words.index("}") - 1), *words[words.index("}") + 1 :]]
    is_whole = words[0].isdecimal() and int(words[0]) >= count and len(words) > count
    return words[1 : count + 1] if is_whole and "auto" not in words[1 : count + 1] else []


def _quantity(text: str) -> tuple[float, str]:
    number, unit = _QUANTITY.findall(text)[0]
    return float(number), unit


def _state(states: NDArray[Any], bits: int, place: int) -> NDArray[np.int64]:
    """Its value at each sample. ``place`` counts bits, from the first byte's lowest."""
    state_bytes = states[:, place // 8 : (place + bits + 7) // 8].astype(np.int64)
    whole = (state_bytes << 8 * np.arange(state_bytes.shape[1])).sum(axis=1)
    return np.asarray(whole >> place % 8 & (2**bits - 1))


FORMATS = (Format("BCI2000", (".dat",), _Dat, lambda source: b"HeaderLen=" in source.head[:100]),)
