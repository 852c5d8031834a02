"""Filtering and scanning each lead, and leaving out those that contain no ECG."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.io.ecg_leads import MIN_ECG_SECONDS
from pinnac.ecg.detection import Detection, detect
from pinnac.ecg.detection.fusion import rhythm_probabilities, shows_another_heart
from pinnac.ecg.detection.heart_rate_check import check_heart_rate
from pinnac.ecg.detection.peaks import MIN_BEATS
from pinnac.ecg.detection.scanning import RhythmLogits, Scan, scan_lead
from pinnac.ecg.lead import BAND, SFREQ, Lead, RawLead
from pinnac.ecg.networks import Networks
from pinnac.ecg.networks.constants import RHYTHM_CLASSES

_PULSE_WAVE_THRESHOLD = 0.65  # on the median probability; a smooth ventricular rhythm reaches 0.5
_FAST_ACTIVITY_STEPS = 20  # about 3 s: a lead with more fast activity than this is an ECG


class UsableLeads(NamedTuple):
    """The leads that contain an ECG, and what was detected in them."""

    raw: list[RawLead]
    filtered: list[Lead]
    detection: Detection
    rhythm_logits: list[RhythmLogits]


def usable_leads(
    raw_leads: Sequence[RawLead], networks: Networks, *, is_annotated: bool
) -> UsableLeads:
    """Detect the beats in the leads that contain an ECG. The leads keep their order.

    An annotated recording is trusted to be an ECG, so at least one of its leads is kept.
    """
    leads = [preprocess_lead(lead) for lead in raw_leads]
    if not is_annotated:
        check_heart_rate(raw_leads[0])
    # Leads of different rates may end a sample or two apart.
    n_samples = min(len(lead.signal) for lead in leads)
    leads = [replace(lead, signal=lead.signal[:n_samples]) for lead in leads]
    scans = [scan_lead(lead, networks.detector, networks.rhythm) for lead in leads]

    kept = _ecg_indices(scans, is_annotated)
    without_ecg = [lead for index, lead in enumerate(raw_leads) if index not in kept]
    _warn_left_out("No ECG was found in {}.", without_ecg)
    mismatched = _mismatched_indices(scans, kept)
    _warn_left_out(
        "The beats of {} are not those of the other leads.", [raw_leads[i] for i in mismatched]
    )
    kept = [index for index in kept if index not in mismatched]

    scans = [scans[index] for index in kept]
    rhythm_logits = [lead_scan.rhythm_logits for lead_scan in scans]
    v_row = RHYTHM_CLASSES.index("ventricular")
    is_ventricular = rhythm_probabilities([logits[:, v_row] for logits in rhythm_logits]) > 0.5
    return UsableLeads(
        raw=[raw_leads[index] for index in kept],
        filtered=[lead_scan.lead for lead_scan in scans],
        detection=detect(scans, is_ventricular),
        rhythm_logits=rhythm_logits,
    )


def preprocess_lead(lead: RawLead) -> Lead:
    """Filter and resample a lead for the shipped networks, or refuse one that is too short."""
    if lead.duration < MIN_ECG_SECONDS:
        raise InputError(
            f"It is too short: {lead.duration:.2g} s at {lead.sfreq:.4g} Hz. Beats are judged "
            f"against their neighbours, so record at least {MIN_ECG_SECONDS:g} s."
        )
    return lead.preprocess(SFREQ, BAND)


def no_heartbeats_error(leads: Sequence[RawLead]) -> InputError:
    return InputError(
        f"No heartbeats were found in {_names(leads)}: it is flat, noise, or another signal. Check "
        "the electrodes' contact and the sampling rate, or choose another with --lead."
    )


def _ecg_indices(scans: Sequence[Scan], is_annotated: bool) -> list[int]:
    """The indices of the leads that look like an ECG. There is at least one."""
    indices = [index for index, lead_scan in enumerate(scans) if not _is_pulse_wave(lead_scan)]
    if not indices and not is_annotated:
        names = _names([lead_scan.lead for lead_scan in scans])
        raise InputError(
            f"No heartbeats of an ECG were found in {names}. It looks like another "
            "signal: a pulse wave, from an optical sensor (PPG) or a pressure line. Export the ECG "
            "itself, or choose it with --lead."
        )
    # A lead without beats was not connected, if other leads have beats.
    return [index for index in indices if _has_cardiac_activity(scans[index])] or indices or [0]


def _mismatched_indices(scans: Sequence[Scan], indices: Sequence[int]) -> list[int]:
    """The leads whose beats differ from the first lead's; or the first, if most of them differ."""
    first, *others = indices
    mismatched = [index for index in others if shows_another_heart(scans[index], scans[first])]
    return [first] if len(mismatched) > len(indices) / 2 else mismatched


def _warn_left_out(template: str, leads: Sequence[RawLead]) -> None:
    if leads:
        reason = template.format(_names(leads))
        warnings.warn(f"{reason} The analysis goes on without.", stacklevel=3)


def _names(leads: Sequence[RawLead]) -> str:
    return format_list(dict.fromkeys(lead.name for lead in leads))


def _is_pulse_wave(lead_scan: Scan) -> bool:
    probabilities = lead_scan.pulse_wave[np.isfinite(lead_scan.pulse_wave)]
    return len(probabilities) > 0 and bool(np.median(probabilities) > _PULSE_WAVE_THRESHOLD)


def _has_cardiac_activity(lead_scan: Scan) -> bool:
    has_beats = np.count_nonzero(lead_scan.confidence > 0.5) >= MIN_BEATS
    has_fast_activity = np.count_nonzero(lead_scan.fast_activity > 0.5) > _FAST_ACTIVITY_STEPS
    return bool(has_beats or has_fast_activity)
