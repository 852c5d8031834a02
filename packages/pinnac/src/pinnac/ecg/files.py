"""The ECG leads of a file."""

import re
import warnings

from physioprior._utils.errors import InputError
from physioprior.io.channels import PAIR, lead_of
from physioprior.io.ecg.leads import choose_lead, ecg_leads, in_millivolts
from physioprior.io.recording import Recording, Trace
from physioprior.signals.processing.qrs import SLOWEST_ECG
from pinnac.ecg.lead import RawLead

_MOST = 12  # leads that are read by default
_SAME_LENGTH = 0.1  # seconds
_LONG, _MOST_IF_LONG = 3600.0, 3  # seconds, beyond which fewer are: each lead of a day takes 124 MB


def ecg_leads_of(recording: Recording, wanted: str | None = None) -> list[RawLead]:
    """``wanted`` is names or numbers, with commas between. The default is the file's ECG leads."""
    if wanted is None:
        return _default_leads(recording)
    is_one_name = any(wanted.casefold() == c.name.casefold() for c in recording.channels)
    parts = [wanted] if is_one_name else [part.strip() for part in wanted.split(",")]
    if not all(parts):
        raise InputError(
            f"--lead {wanted} has an empty name. Give names or numbers, such as II,V1."
        )
    names = dict.fromkeys(choose_lead(recording, part) for part in parts)
    leads = [_as_lead(name, recording.trace(name)) for name in names]
    if not all(_is_beside(lead, leads[0], recording) for lead in leads[1:]):
        raise InputError(f"The leads {wanted} were not recorded together. Give --lead one of them.")
    return leads


def _default_leads(recording: Recording) -> list[RawLead]:
    name = choose_lead(recording, None)
    first = _as_lead(name, recording.trace(name))
    others = [other for other in ecg_leads(recording) if other != name]
    most = _MOST_IF_LONG if first.seconds > _LONG else _MOST
    if len(others) >= most and recording.is_simultaneous:
        # The leads that are likest to II are like each other too, and these add most to it.
        others = sorted(others, key=lambda other: lead_of(other) not in ("v1", "v5"))[: most - 1]
        warnings.warn(
            f"Only {most} of its leads are read, to save time and memory. Choose with --lead A,B.",
            stacklevel=2,
        )
    traces = {other: recording.trace(other) for other in others}
    leads = [_as_lead(*item) for item in traces.items() if item[1].sfreq >= SLOWEST_ECG]
    return [first, *(lead for lead in leads if _is_beside(lead, first, recording))]


def _is_beside(lead: RawLead, first: RawLead, recording: Recording) -> bool:
    return recording.is_simultaneous and abs(lead.seconds - first.seconds) < _SAME_LENGTH


def _as_lead(name: str, trace: Trace) -> RawLead:
    trace = in_millivolts(trace)
    # An unknown name is not repeated: it may be a title that names the patient.
    is_known = lead_of(name) or re.fullmatch(r"[A-Z]{1,2}\d\d?|ECG_(?i:raw|clean|filtered)", name)
    shown = pair[0] if (pair := PAIR.search(name)) else name
    return RawLead(f"lead {shown}" if is_known else "the ECG", trace.values, trace.sfreq)
