"""DICOM waveforms, read through pydicom. No patient data are read."""

import io
import re
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count, import_extra
from physioprior.io import limits
from physioprior.io.channels import Channel, ChannelType, channel_from_name, lead_name
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source
from physioprior.signals.electrodes import site_name
from physioprior.signals.units import parse_unit

# SCP-ECG and IEEE 11073 number the leads alike.
_LEADS = dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6"), 1))
_LEADS |= {61: "III", 62: "aVR", 63: "aVL", 64: "aVF"}
_DEFLATED = b"1.2.840.10008.1.2.1.99"  # the identifier of that transfer syntax


def _read(source: Source) -> InMemoryRecording:
    pydicom = import_extra("pydicom", "formats")
    limits.check_value_count(source.path.stat().st_size)
    content = source.path.read_bytes()  # so that a wrong length in a header allocates no memory
    if _DEFLATED in content:
        raise InputError("It is deflated, so its size cannot be checked. Export it uncompressed.")
    with limits.reader_errors("DICOM"), limits.logged_errors("pydicom"):
        file = pydicom.dcmread(io.BytesIO(content))
        groups = list(file.get("WaveformSequence", ()))
        if not groups:
            raise InputError("It holds no waveform, as a picture of an ECG does not. Export that.")
        index, group = max(enumerate(groups), key=lambda pair: _rank_group(pair[1]))
        n_channels = int(group.NumberOfWaveformChannels)
        n_samples, sfreq = int(group.NumberOfWaveformSamples), float(group.SamplingFrequency)
        limits.check_size(n_channels, n_samples, sfreq)
        n_bytes = n_channels * n_samples * group.WaveformBitsAllocated // 8
        limits.check_complete(len(group.WaveformData), n_bytes)
        values = file.waveform_array(index).T
        if padding := group.get("WaveformPaddingValue"):
            digital = pydicom.waveforms.multiplex_array(file, index, as_raw=True).T
            values[digital == np.frombuffer(padding, digital.dtype)[0]] = np.nan
        is_ecg = file.get("Modality") == "ECG"
        definitions = zip(range(n_channels), group.ChannelDefinitionSequence, strict=True)
        channels = [_describe_channel(n + 1, definition, is_ecg) for n, definition in definitions]
        n_others = sum(group.get("WaveformOriginality") != "DERIVED" for group in groups) - 1
    if n_others > 0:
        source.note(f"left out {format_count(n_others, 'group')} of waveforms beside the longest.")
    sfreq = limits.resolve_sfreq(sfreq, source.sfreq)
    return InMemoryRecording(source, channels, list(values), sfreq)


def _rank_group(group: Any) -> tuple[bool, float]:
    """Prefer an original waveform to a derived one, such as a median beat, and then the longest."""
    seconds = int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)
    return group.get("WaveformOriginality") != "DERIVED", seconds


def _describe_channel(number: int, definition: Any, is_ecg: bool) -> Channel:
    units = definition.get("ChannelSensitivityUnitsSequence")
    unit = parse_unit(str(units[0].get("CodeValue", ""))) if units else None
    origin = (definition.get("ChannelSourceSequence") or [{}])[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(origin.get("CodeValue", "")))
    meaning = str(origin.get("CodeMeaning", ""))
    # Free text may be about the patient, so it is used only if it is a known name.
    name = meaning if lead_name(meaning) or site_name(meaning) else str(number)
    if code or (is_ecg and unit):
        return Channel(_LEADS.get(int(code[1]), name) if code else name, ChannelType.ECG, unit)
    return channel_from_name(name, unit) if unit else Channel(name, ChannelType.OTHER)


FORMATS = (
    Format("DICOM", (".dcm", ".dicom"), _read),
    Format("DICOM", ("",), _read, lambda source: source.head[128:132] == b"DICM"),  # any name
)
