"""BCI2000's .dat: a header of parameters, then each sample with the state of the experiment.

MNE's reader leaves out the gains, the channels' names, and TargetCode, which holds the cues of
motor imagery. So the format is parsed here.
"""

import re
from collections.abc import Iterable
from urllib.parse import unquote

import numpy as np

from physioprior.io import limits
from physioprior.io.annotations.events import Events
from physioprior.io.annotations.triggers import events_from_markers
from physioprior.io.channels import channel_from_name, numbered_names
from physioprior.io.recording import ContinuousRecording, Trace
from physioprior.io.source import Format, Source

_CUE_STATES = ("StimulusCode", "TargetCode")
_DTYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MICROVOLTS_PER = {"": 1.0, "muV": 1.0, "uV": 1.0, "nV": 1e-3, "mV": 1e3, "V": 1e6}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(\w*)")
# A state's definition: its name, length in bits, initial value, and first byte and bit
_STATE = re.compile(r"(?m)^(\w+) (\d+) \d+ (\d+) (\d+)\s*$")


class _Bci2000(ContinuousRecording):
    def __init__(self, source: Source) -> None:
        size = source.path.stat().st_size
        with limits.reader_errors("BCI2000"), source.path.open("rb") as file:
            fields = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin-1")))
            start, n_channels = int(fields["HeaderLen"]), int(fields["SourceCh"])
            state_bytes = int(fields.get("StatevectorLen") or fields["StateVectorLength"])
            limits.check_size(n_channels)
            limits.check_complete(size, max(start + state_bytes, 0))
            header = file.read(max(start - file.tell(), 0)).decode("latin-1")
            dtype = _DTYPES[fields.get("DataFormat", "int16")]
            frame = np.dtype([("samples", dtype, (n_channels,)), ("states", "u1", (state_bytes,))])
            n_frames = (size - start) // frame.itemsize
            self._frames = np.memmap(source.path, frame, "r", start, n_frames)
            self._states = {  # name → its first bit in the state vector, and its number of bits
                name: (8 * int(byte) + int(bit), int(n_bits))
                for name, n_bits, byte, bit in _STATE.findall(header)
            }
            rate, rate_unit = _quantity(_parameter(header, "SamplingRate")[0])
            gains = list(map(_quantity, _channel_parameter(header, "SourceChGain", n_channels)))
            offsets = map(_quantity, _channel_parameter(header, "SourceChOffset", n_channels))
            self._offsets = [offset for offset, _ in offsets] or [0.0] * n_channels
            self._gains = [g * _MICROVOLTS_PER[unit] for g, unit in gains] or [1.0] * n_channels
        names = _channel_parameter(header, "ChannelNames", n_channels) or numbered_names(n_channels)
        channels = [channel_from_name(unquote(name), "uV" if gains else None) for name in names]
        sfreq = limits.resolve_sfreq(rate * (1000 if rate_unit == "kHz" else 1), source.sfreq)
        super().__init__(source, channels, sfreq, n_frames)

    def _embedded_events(self) -> Iterable[Events]:
        vectors = self._frames["states"]  # (samples, bytes), with the lowest byte first
        for name, (first_bit, n_bits) in self._states.items():
            is_valid = 0 < n_bits <= 32 and first_bit + n_bits <= 8 * vectors.shape[1]
            if is_valid and (name in _CUE_STATES or self.source.is_in_markers(name)):
                columns = vectors[:, first_bit // 8 : (first_bit + n_bits + 7) // 8]
                words = np.asarray(columns, np.int64) @ 256 ** np.arange(columns.shape[1])
                codes = (words >> first_bit % 8) & (2**n_bits - 1)
                yield events_from_markers("the state", name, codes, self.sfreq, labels=False)

    def trace(self, name: str) -> Trace:
        limits.check_value_count(self.n_samples)
        row = self.channel_index[name]
        with np.errstate(over="ignore", invalid="ignore"):
            microvolts = (self._frames["samples"][:, row] - self._offsets[row]) * self._gains[row]
            return Trace(np.asarray(microvolts, np.float32), self.sfreq, self.channels[row].unit)


def _parameter(header: str, name: str) -> list[str]:
    match = re.search(rf"(?m)^\S+ \w+ {name}=(.*)$", header)
    return match[1].partition("//")[0].split() if match else []


def _channel_parameter(header: str, name: str, n_channels: int) -> list[str]:
    """A list's entry for each channel, or nothing. Its length, or labels in braces, come first."""
    length, *entries = _parameter(header, name) or ["0"]
    if "}" in entries:
        n_labels = entries.index("}")
        length, entries = str(n_labels), entries[n_labels + 1 :]
    is_complete = length.isdecimal() and min(int(length), len(entries)) >= n_channels
    return entries[:n_channels] if is_complete and "auto" not in entries[:n_channels] else []


def _quantity(text: str) -> tuple[float, str]:
    number, unit = _QUANTITY.findall(text)[0]
    return float(number), unit


FORMATS = (Format("BCI2000", (".dat",), _Bci2000, lambda s: b"HeaderLen=" in s.head[:100]),)
