"""The XML of GE's MUSE and of Philips' carts. Nothing is read of the patient."""

import re
from base64 import b64decode

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, import_extra
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.limits import (
    check_size,
    check_values,
    check_whole,
    reader_errors,
    resolve_sfreq,
)
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source
from physioprior.signals.units import microvolts_per, stated_unit

Leads = dict[str, NDArray[np.float64]]  # in µV

_STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# Einthoven's and Goldberger's leads, as weights of I and II
_DERIVED = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
_MOST_EXPANSION = 400  # samples from one byte of XLI, whose codes have ten bits


def _read_muse(source: Source) -> InMemoryRecording:
    with reader_errors("GE MUSE XML"):
        waveforms = source.xml.findall("{*}Waveform")
        strips = [w for w in waveforms if w.findtext("{*}WaveformType", "").strip() != "Median"]
        if not strips:
            raise InputError("It holds no rhythm strip. Export the ECG with its waveforms.")
        exponent = int(strips[-1].findtext("{*}SampleExponent") or 0)
        sfreq, leads = float(strips[-1].findtext("{*}SampleBase")) * 10.0**exponent, Leads()
        for lead in strips[-1].iterfind("{*}LeadData"):
            stored = np.frombuffer(b64decode(lead.findtext("{*}WaveFormData")), "<i2")
            check_whole(2 * len(stored), 2 * int(lead.findtext("{*}LeadSampleCountTotal") or 0))
            unit = stated_unit(lead.findtext("{*}LeadAmplitudeUnits", "")) or "uV"
            step = float(lead.findtext("{*}LeadAmplitudeUnitsPerBit").replace(",", "."))
            leads[lead.findtext("{*}LeadID").strip()] = stored * step * microvolts_per(unit)
        return _recording(source, leads, sfreq)


def _read_philips(source: Source) -> InMemoryRecording:
    with reader_errors("Philips XML"):
        waveforms = source.xml.find(".//{*}parsedwaveforms")

        def setting(attribute: str, element: str) -> float:
            """Version 1.03 has it in an element, and 1.04 in an attribute too."""
            found = source.xml.findtext(f".//{{*}}signalcharacteristics/{{*}}{element}")
            return float(waveforms.get(attribute) or found)

        sfreq = setting("samplespersecond", "samplingrate")
        names = waveforms.get("leadlabels", "").split() or list(_STANDARD)
        n_samples = round(float(waveforms.get("durationperchannel")) * sfreq / 1000)
        check_size(len(names), n_samples, sfreq)
        method = waveforms.get("compression") or waveforms.get("compressmethod")
        is_xli = method == "XLI" or (not method and waveforms.get("compressflag") == "True")
        if is_xli:
            content = b64decode(waveforms.text)
            check_values(_MOST_EXPANSION * len(content))
            rows = import_extra("sierraecg.xli", "formats").xli_decode(content, names)
        elif waveforms.get("dataencoding") == "Plain":
            rows = np.array(waveforms.text.split(), float).reshape(-1, n_samples)
        elif method in (None, "Uncompressed"):
            rows = np.frombuffer(b64decode(waveforms.text), "<i2").reshape(-1, n_samples)
        else:
            raise InputError("Its compression is not XLI. Export it uncompressed.")
        step = setting("resolution", "signalresolution")
        leads = {name: step * rows[n][:n_samples] for n, name in enumerate(names[: len(rows)])}
        # XLI stores only what is left of these after their formula.
        leads = {name: lead for name, lead in leads.items() if not (is_xli and name in _DERIVED)}
        # A strip may end in a calibration pulse, which is the same in all leads.
        differs = np.ptp(list(leads.values()), axis=0) > 0
        end = len(differs) - differs[::-1].argmax()
        end = end if len(leads) > 2 and len(differs) - end > sfreq / 5 else len(differs)
        return _recording(source, {name: lead[:end] for name, lead in leads.items()}, sfreq)


def _recording(source: Source, leads: Leads, sfreq: float) -> InMemoryRecording:
    """Carts store eight leads, from which the other four follow."""
    if {"I", "II"} <= leads.keys():
        stored = {name.lower() for name in leads}
        for name, (first, second) in _DERIVED.items():
            if name.lower() not in stored:
                leads[name] = first * leads["I"] + second * leads["II"]
    names = [name if re.fullmatch(r"\w{1,4}", name) else str(n) for n, name in enumerate(leads, 1)]
    channels = [Channel(name, ChannelType.ECG, "uV") for name in names]
    return InMemoryRecording(
        source, channels, list(leads.values()), resolve_sfreq(sfreq, source.sfreq)
    )


FORMATS = (
    Format("GE MUSE", (".xml",), _read_muse, lambda source: source.xml.tag.endswith("RestingECG")),
    Format("Philips", (".xml",), _read_philips, lambda s: s.xml.tag.endswith("restingecgdata")),
)
