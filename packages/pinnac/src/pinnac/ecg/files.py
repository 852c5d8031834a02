"""Choosing and reading the ECG leads of a file."""

import re
import warnings

from physioprior._utils.errors import InputError
from physioprior.io.channels import ELECTRODE_PAIR, lead_name
from physioprior.io.ecg_leads import choose_lead, ecg_leads, scale_to_millivolts
from physioprior.io.recording import Recording, Trace
from physioprior.signals.processing.qrs import MIN_ECG_SFREQ
from pinnac.ecg.lead import RawLead

_MAX_LEADS = 12  # that are read by default
_MAX_LEADS_IF_LONG = 3  # each lead takes 124 MB for a day
_LONG_DURATION = 3600.0  # seconds
_LENGTH_TOLERANCE = 0.1  # seconds, between leads that were recorded together


def read_leads(recording: Recording, selection: str | None = None) -> list[RawLead]:
    """Read the leads in ``selection`` (comma-separated names or numbers), or else the ECG leads."""
    if selection is None:
        return _default_leads(recording)
    is_one_name = any(selection.casefold() == c.name.casefold() for c in recording.channels)
    parts = [selection] if is_one_name else [part.strip() for part in selection.split(",")]
    if not all(parts):
        raise InputError(
            f"--lead {selection} has an empty name. Give names or numbers, such as II,V1."
        )
    names = dict.fromkeys(choose_lead(recording, part) for part in parts)
    leads = [_as_lead(name, recording.trace(name)) for name in names]
    if not all(_recorded_together(lead, leads[0], recording) for lead in leads[1:]):
        raise InputError(
            f"The leads {selection} were not recorded together. Give --lead one of them."
        )
    return leads


def _default_leads(recording: Recording) -> list[RawLead]:
    first_name = choose_lead(recording, None)
    first = _as_lead(first_name, recording.trace(first_name))
    names = [name for name in ecg_leads(recording) if name != first_name]
    max_leads = _MAX_LEADS_IF_LONG if first.duration > _LONG_DURATION else _MAX_LEADS
    if len(names) >= max_leads and recording.is_simultaneous:
        # The leads that resemble II also resemble each other. V1 and V5 add the most to it.
        names = sorted(names, key=lambda name: lead_name(name) not in ("v1", "v5"))[: max_leads - 1]
        warnings.warn(
            f"Only {max_leads} of its leads are read, to save time and memory. Choose with "
            "--lead A,B.",
            stacklevel=2,
        )
    traces = {name: recording.trace(name) for name in names}
    others = [
        _as_lead(name, trace) for name, trace in traces.items() if trace.sfreq >= MIN_ECG_SFREQ
    ]
    return [first, *(lead for lead in others if _recorded_together(lead, first, recording))]


def _recorded_together(lead: RawLead, first: RawLead, recording: Recording) -> bool:
    return recording.is_simultaneous and abs(lead.duration - first.duration) < _LENGTH_TOLERANCE


def _as_lead(name: str, trace: Trace) -> RawLead:
    trace = scale_to_millivolts(trace)
    # An unknown name is never shown: it may be a title that names the patient.
    is_known = lead_name(name) or re.fullmatch(r"[A-Z]{1,2}\d\d?|ECG_(?i:raw|clean|filtered)", name)
    display_name = pair[0] if (pair := ELECTRODE_PAIR.search(name)) else name
    return RawLead(f"lead {display_name}" if is_known else "the ECG", trace.values, trace.sfreq)
