"""Filtering and scanning each lead, and leaving out those that hold no ECG."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.io.ecg.leads import SHORTEST
from pinnac.ecg.detection import Detection, detect
from pinnac.ecg.detection.fusion import rhythm_probabilities, shows_another_heart
from pinnac.ecg.detection.heart_rate_check import check_rate
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.detection.scanning import RhythmLogits, Scan, scan
from pinnac.ecg.lead import BAND, SFREQ, Lead, RawLead
from pinnac.ecg.networks import Networks
from pinnac.ecg.networks.constants import RHYTHM_CLASSES

_PULSE = 0.65  # the median probability of a pulse wave; a smooth ventricular rhythm reaches 0.5


class UsableLeads(NamedTuple):
    recorded: list[RawLead]
    conditioned: list[Lead]
    found: Detection
    rhythm: list[RhythmLogits]


def usable_leads(recorded: Sequence[RawLead], networks: Networks, *, trusted: bool) -> UsableLeads:
    """The first lead stays first if it shows beats. Of ``trusted`` leads, one is always kept."""
    leads = [preprocess_lead(lead) for lead in recorded]
    if not trusted:
        check_rate(recorded[0])
    # Leads of different rates may end a sample or two apart.
    samples = min(len(lead.signal) for lead in leads)
    leads = [replace(lead, signal=lead.signal[:samples]) for lead in leads]
    scans = [scan(lead, networks.detector, networks.rhythm) for lead in leads]
    numbers = [number for number, lead in enumerate(scans) if not _is_pulse_wave(lead)]
    if not numbers and not trusted:
        raise InputError(
            f"No heartbeats of an ECG were found in {_names(recorded)}. It looks like another "
            "signal: a pulse wave, from an optical sensor (PPG) or a pressure line. Export the ECG "
            "itself, or choose it with --lead."
        )
    # A lead without a single beat, beside leads with many, was not connected.
    numbers = [number for number in numbers if _shows_a_heart(scans[number])] or numbers or [0]
    _note("No ECG was found in {}.", [recorded[n] for n in range(len(scans)) if n not in numbers])
    first, *others = numbers
    strangers = [number for number in others if shows_another_heart(scans[number], scans[first])]
    if len(strangers) > len(numbers) / 2:
        strangers = [first]
    _note("The beats of {} are not those of the other leads.", [recorded[n] for n in strangers])
    numbers = [number for number in numbers if number not in strangers]
    scans = [scans[number] for number in numbers]
    rhythm, ventricular = [lead.rhythm for lead in scans], RHYTHM_CLASSES.index("ventricular")
    found = detect(scans, rhythm_probabilities([logits[:, ventricular] for logits in rhythm]) > 0.5)
    kept = [recorded[number] for number in numbers]
    return UsableLeads(kept, [lead.lead for lead in scans], found, rhythm)


def preprocess_lead(lead: RawLead) -> Lead:
    if lead.seconds < SHORTEST:
        raise InputError(
            f"It is too short: {lead.seconds:.2g} s at {lead.sfreq:.4g} Hz. Beats are judged "
            f"against their neighbours, so record at least {SHORTEST:g} s."
        )
    return lead.conditioned(SFREQ, BAND)


def no_heartbeats_error(leads: Sequence[RawLead]) -> InputError:
    return InputError(
        f"No heartbeats were found in {_names(leads)}: it is flat, noise, or another signal. Check "
        "the electrodes' contact and the sampling rate, or choose another with --lead."
    )


def _note(text: str, left_out: Sequence[RawLead]) -> None:
    if left_out:
        warnings.warn(
            f"{text.format(_names(left_out))} The analysis goes on without.", stacklevel=3
        )


def _names(leads: Sequence[RawLead]) -> str:
    return format_list(dict.fromkeys(lead.name for lead in leads))


def _is_pulse_wave(lead: Scan) -> bool:
    known = lead.states[2][np.isfinite(lead.states[2])]
    return len(known) > 0 and bool(np.median(known) > _PULSE)


def _shows_a_heart(lead: Scan) -> bool:
    has_fast_activity = np.count_nonzero(lead.states[0] > 0.5) > 20  # steps: about 3 s
    return bool(np.count_nonzero(lead.certainty > 0.5) >= MIN_BEATS or has_fast_activity)
