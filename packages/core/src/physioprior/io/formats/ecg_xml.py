"""Resting ECGs in XML: HL7's annotated ECG, GE MUSE and Philips. No patient data are read."""

import re
from base64 import b64decode
from collections.abc import Iterator
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, import_extra
from physioprior.io import limits
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source
from physioprior.io.text.values import seconds_per
from physioprior.signals.arrays import Float64Array
from physioprior.signals.units import microvolts_per, parse_unit

Leads = dict[str, Float64Array]  # by name, in µV

_STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# Einthoven's and Goldberger's leads, as weights of I and II
_DERIVED_LEADS = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
_MAX_XLI_EXPANSION = 400  # samples from one byte of XLI, whose codes have ten bits
_NO_STRIP = "It holds no rhythm strip. Export the ECG with its waveforms."


def _read_aecg(source: Source) -> InMemoryRecording:
    with limits.reader_errors("XML"):
        if source.xml.tag.rpartition("}")[2] != "AnnotatedECG":
            raise InputError(
                "It is XML, but not HL7 aECG, GE MUSE or Philips. Export it as DICOM or CSV."
            )
        strips = list(_aecg_strips(source.xml))
    if not strips:
        raise InputError(_NO_STRIP)
    longest: dict[str, tuple[Channel, Float64Array, float]] = {}
    for channel, strip, rate in strips:
        if channel.name not in longest or len(strip) > len(longest[channel.name][1]):
            longest[channel.name] = channel, strip, rate
    if n_repeats := len(strips) - len(longest):
        source.note(f"left out {n_repeats} shorter or later strips of leads that it has twice.")
    channels, values, rates = zip(*longest.values(), strict=True)
    sfreq = limits.resolve_sfreq(max(rates), source.sfreq)
    return InMemoryRecording(source, channels, values, sfreq, rates=rates)


def _aecg_strips(root: Any) -> Iterator[tuple[Channel, Float64Array, float]]:
    """Yield each strip's lead, samples and rate. A median beat is a derivedSeries, and skipped."""
    for group in root.iterfind(".//{*}series/{*}component/{*}sequenceSet"):
        step = group.find(".//{*}increment")
        rate = 1 / (float(step.get("value")) * (seconds_per(step.get("unit", "s")) or 0))
        for sequence in group.iterfind("{*}component/{*}sequence"):
            code = sequence.find("{*}code").get("code", "")
            lead = re.fullmatch(r"MDC_ECG_LEAD_(\w{1,8})", code, re.I)
            digits, scale = sequence.find("{*}value/{*}digits"), sequence.find("{*}value/{*}scale")
            if lead and digits is not None:
                values = np.array((digits.text or "").split(), float) * float(scale.get("value"))
                channel = Channel(lead[1], ChannelType.ECG, parse_unit(scale.get("unit", "")))
                yield channel, values, round(rate, 6)


def _read_muse(source: Source) -> InMemoryRecording:
    with limits.reader_errors("GE MUSE XML"):
        waveforms = source.xml.findall("{*}Waveform")
        strips = [w for w in waveforms if w.findtext("{*}WaveformType", "").strip() != "Median"]
        if not strips:
            raise InputError(_NO_STRIP)
        exponent = int(strips[-1].findtext("{*}SampleExponent") or 0)
        sfreq = float(strips[-1].findtext("{*}SampleBase")) * 10.0**exponent
        leads = {}
        for lead in strips[-1].iterfind("{*}LeadData"):
            digital = np.frombuffer(b64decode(lead.findtext("{*}WaveFormData")), "<i2")
            n_samples = int(lead.findtext("{*}LeadSampleCountTotal") or 0)
            limits.check_complete(digital.nbytes, digital.itemsize * n_samples)
            unit = parse_unit(lead.findtext("{*}LeadAmplitudeUnits", "")) or "uV"
            gain = float(lead.findtext("{*}LeadAmplitudeUnitsPerBit").replace(",", "."))
            leads[lead.findtext("{*}LeadID").strip()] = digital * gain * microvolts_per(unit)
        return _twelve_lead_recording(source, leads, sfreq)


def _read_philips(source: Source) -> InMemoryRecording:
    with limits.reader_errors("Philips XML"):
        waveforms = source.xml.find(".//{*}parsedwaveforms")

        def read_setting(attribute: str, element: str) -> float:
            """Version 1.03 has it in an element, and 1.04 in an attribute too."""
            text = source.xml.findtext(f".//{{*}}signalcharacteristics/{{*}}{element}")
            return float(waveforms.get(attribute) or text)

        sfreq = read_setting("samplespersecond", "samplingrate")
        names = waveforms.get("leadlabels", "").split() or list(_STANDARD_LEADS)
        n_samples = round(float(waveforms.get("durationperchannel")) * sfreq / 1000)
        limits.check_size(len(names), n_samples, sfreq)
        method = waveforms.get("compression") or waveforms.get("compressmethod")
        is_xli = method == "XLI" or (not method and waveforms.get("compressflag") == "True")
        if is_xli:
            content = b64decode(waveforms.text)
            limits.check_value_count(_MAX_XLI_EXPANSION * len(content))
            rows = import_extra("sierraecg.xli", "formats").xli_decode(content, names)
        elif waveforms.get("dataencoding") == "Plain":
            rows = np.array(waveforms.text.split(), float).reshape(-1, n_samples)
        elif method in (None, "Uncompressed"):
            rows = np.frombuffer(b64decode(waveforms.text), "<i2").reshape(-1, n_samples)
        else:
            raise InputError("Its compression is not XLI. Export it uncompressed.")
        gain = read_setting("resolution", "signalresolution")
        leads = {name: gain * row[:n_samples] for name, row in zip(names, rows, strict=False)}
        if is_xli:  # it stores only the residuals of the derived leads
            leads = {name: lead for name, lead in leads.items() if name not in _DERIVED_LEADS}
        # A strip may end in a calibration pulse of over 0.2 s, which is the same in all leads.
        leads_differ = np.ptp(list(leads.values()), axis=0) > 0
        pulse_length = leads_differ[::-1].argmax()
        if len(leads) > 2 and pulse_length > sfreq / 5:
            leads = {name: lead[:-pulse_length] for name, lead in leads.items()}
        return _twelve_lead_recording(source, leads, sfreq)


def _twelve_lead_recording(source: Source, leads: Leads, sfreq: float) -> InMemoryRecording:
    """ECG carts store eight leads, from which the other four are derived."""
    if {"I", "II"} <= leads.keys():
        stored = {name.lower() for name in leads}
        for name, (weight_i, weight_ii) in _DERIVED_LEADS.items():
            if name.lower() not in stored:
                leads[name] = weight_i * leads["I"] + weight_ii * leads["II"]
    names = [name if re.fullmatch(r"\w{1,4}", name) else str(n) for n, name in enumerate(leads, 1)]
    channels = [Channel(name, ChannelType.ECG, "uV") for name in names]
    sfreq = limits.resolve_sfreq(sfreq, source.sfreq)
    return InMemoryRecording(source, channels, list(leads.values()), sfreq)


FORMATS = (
    Format("GE MUSE", (".xml",), _read_muse, lambda source: source.xml.tag.endswith("RestingECG")),
    Format("Philips", (".xml",), _read_philips, lambda s: s.xml.tag.endswith("restingecgdata")),
    Format("HL7 aECG", (".xml",), _read_aecg),
)
