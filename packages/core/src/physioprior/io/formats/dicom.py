"""DICOM's waveforms, through pydicom. Nothing is read of the patient."""

import io
import re
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count, import_extra
from physioprior.io import limits
from physioprior.io.channels import Channel, ChannelType, channel_from_name, lead_of
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source
from physioprior.signals.electrodes import electrode
from physioprior.signals.units import stated_unit

# SCP-ECG and IEEE 11073 number the leads alike.
_LEADS = dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6"), 1))
_LEADS |= {61: "III", 62: "aVR", 63: "aVL", 64: "aVF"}
_DEFLATED = b"1.2.840.10008.1.2.1.99"


def _read(source: Source) -> InMemoryRecording:
    pydicom = import_extra("pydicom", "formats")
    limits.check_values(source.path.stat().st_size)
    content = source.path.read_bytes()  # in memory, a length in the header cannot overreach
    if _DEFLATED in content:
        raise InputError("It is deflated, so its size cannot be checked. Export it uncompressed.")
    with limits.reader_errors("DICOM"), limits.logged_errors("pydicom"):
        file = pydicom.dcmread(io.BytesIO(content))
        groups = list(file.get("WaveformSequence", ()))
        if not groups:
            raise InputError("It holds no waveform, as a picture of an ECG does not. Export that.")
        group = max(groups, key=_worth)
        count, samples = int(group.NumberOfWaveformChannels), int(group.NumberOfWaveformSamples)
        sfreq = float(group.SamplingFrequency)
        limits.check_size(count, samples, sfreq)
        limits.check_whole(
            len(group.WaveformData), count * samples * group.WaveformBitsAllocated // 8
        )
        place = next(n for n, candidate in enumerate(groups) if candidate is group)
        values = file.waveform_array(place).T
        if padding := group.get("WaveformPaddingValue"):
            stored = pydicom.waveforms.multiplex_array(file, place, as_raw=True).T
            values[stored == np.frombuffer(padding, stored.dtype)[0]] = np.nan
        is_ecg = file.get("Modality") == "ECG"
        definitions = zip(range(count), group.ChannelDefinitionSequence, strict=True)
        channels = [_channel(number + 1, definition, is_ecg) for number, definition in definitions]
        others = sum(group.get("WaveformOriginality") != "DERIVED" for group in groups) - 1
    if others > 0:
        source.note(f"left out {format_count(others, 'group')} of waveforms beside the longest.")
    return InMemoryRecording(
        source, channels, list(values), limits.resolve_sfreq(sfreq, source.sfreq)
    )


def _worth(group: Any) -> tuple[bool, float]:
    """A median beat is derived."""
    seconds = int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)
    return group.get("WaveformOriginality") != "DERIVED", seconds


def _channel(number: int, definition: Any, is_ecg: bool) -> Channel:
    units = definition.get("ChannelSensitivityUnitsSequence")
    unit = stated_unit(str(units[0].get("CodeValue", ""))) if units else None
    origin = (definition.get("ChannelSourceSequence") or [{}])[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(origin.get("CodeValue", "")))
    meaning = str(origin.get("CodeMeaning", ""))
    # Free text is repeated only if it is a known name.
    name = meaning if lead_of(meaning) or electrode(meaning) else str(number)
    if code or (is_ecg and unit):
        return Channel(_LEADS.get(int(code[1]), name) if code else name, ChannelType.ECG, unit)
    return channel_from_name(name, unit) if unit else Channel(name, ChannelType.OTHER)


FORMATS = (
    Format("DICOM", (".dcm", ".dicom"), _read),
    Format("DICOM", ("",), _read, lambda source: source.head[128:132] == b"DICM"),  # any name
)
