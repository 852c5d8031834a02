"""HL7's annotated ECG, the XML in which trials report to regulators."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.io.channels import Channel, ChannelType
from physioprior.io.limits import reader_errors, resolve_sfreq
from physioprior.io.recording import InMemoryRecording
from physioprior.io.source import Format, Source
from physioprior.io.text.values import seconds_per
from physioprior.signals.units import stated_unit


def _read(source: Source) -> InMemoryRecording:
    leads: dict[str, tuple[Channel, NDArray[np.float64], float]] = {}
    repeats = 0
    with reader_errors("XML"):
        root = source.xml
        if root.tag.rpartition("}")[2] != "AnnotatedECG":
            raise InputError(
                "It is XML, but not HL7 aECG, GE MUSE or Philips. Export it as DICOM or CSV."
            )
        # A median beat is a derivedSeries, and so is not found.
        for group in root.iterfind(".//{*}series/{*}component/{*}sequenceSet"):
            step = group.find(".//{*}increment")
            rate = 1 / (float(step.get("value")) * (seconds_per(step.get("unit", "s")) or 0))
            for sequence in group.iterfind("{*}component/{*}sequence"):
                if (lead := _lead(sequence)) is not None:
                    name = lead[0].name
                    repeats += name in leads
                    if name not in leads or len(lead[1]) > len(leads[name][1]):
                        leads[name] = (*lead, round(rate, 6))
    if not leads:
        raise InputError("It holds no rhythm strip. Export the ECG with its waveforms.")
    if repeats:
        source.note(f"left out {repeats} shorter or later strips of leads that it has twice.")
    channels, values, rates = zip(*leads.values(), strict=True)
    return InMemoryRecording(
        source, channels, values, resolve_sfreq(max(rates), source.sfreq), rates=rates
    )


def _lead(sequence: Any) -> tuple[Channel, NDArray[np.float64]] | None:
    code = re.fullmatch(r"MDC_ECG_LEAD_(\w{1,8})", sequence.find("{*}code").get("code", ""), re.I)
    digits, scale = sequence.find("{*}value/{*}digits"), sequence.find("{*}value/{*}scale")
    if code is None or digits is None:
        return None
    values = np.array((digits.text or "").split(), float) * float(scale.get("value"))
    return Channel(code[1], ChannelType.ECG, stated_unit(scale.get("unit", ""))), values


FORMATS = (Format("HL7 aECG", (".xml",), _read),)
