"""Finding and choosing a recording's ECG leads, and scaling one to millivolts."""

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.io.channels import (
    HEART_RATE,
    LEADS,
    WAVEFORM_TYPES,
    Channel,
    ChannelType,
    lead_name,
)
from physioprior.io.recording import ContinuousRecording, Recording, Trace
from physioprior.signals.arrays import Float64Array, LazyChannel, sample_segments
from physioprior.signals.electrodes import site_name
from physioprior.signals.processing.qrs import MIN_ECG_SFREQ, qrs_fraction
from physioprior.signals.units import guess_unit, microvolts_per

MIN_ECG_SECONDS = 5.0  # seconds; the beats of a shorter ECG cannot be classified

_TYPICAL_QRS_UV = 1000.0  # peak to peak


def ecg_leads(recording: Recording) -> list[str]:
    """List the ECG leads, the most similar to lead II first.

    If no channel is named as ECG, list those that can be one by their unit or their waveform.
    """
    unknown = [channel for channel in recording.channels if channel.kind is ChannelType.UNKNOWN]
    leads = recording.names_of_type(ChannelType.ECG)
    if len(unknown) <= len(LEADS):  # with more channels, V1 or D2 is an electrode of an EEG cap
        leads += [channel.name for channel in unknown if lead_name(channel.name)]
    if leads:
        return sorted(leads, key=lambda name: (*LEADS, None).index(lead_name(name)))
    voltages = [channel.name for channel in unknown if channel.unit and not site_name(channel.name)]
    has_electrodes = any(site_name(channel.name) for channel in unknown)
    if recording.usually_ecg or (len(voltages) == 1 and not has_electrodes):
        return voltages
    if len(unknown) == 1:
        return [unknown[0].name]
    # A board's only channel may be called EXG or AUX.
    names = recording.names_of_type(*WAVEFORM_TYPES)
    is_single = len(names) == 1 and isinstance(recording, ContinuousRecording)
    may_be_ecg = is_single and not recording.channel(names[0]).exclusion_reason
    return names if may_be_ecg and looks_like_ecg(recording.trace(names[0])) else []


def choose_lead(recording: Recording, wanted: str | None) -> str:
    """Return the channel that ``wanted`` names or numbers, or else the best lead."""
    if wanted is None and (leads := ecg_leads(recording)):
        return leads[0]
    skipped = (ChannelType.CLOCK, ChannelType.COUNTER, ChannelType.UNUSED)
    channels = [channel for channel in recording.channels if channel.kind not in skipped]
    names = {str(number): channel.name for number, channel in enumerate(channels, 1)}
    shown = format_list(name if name.isdecimal() else f"{n} ({name})" for n, name in names.items())
    if wanted is None:
        raise _no_lead_error(recording, channels, shown)
    # In order of precedence: its name, another name of the same lead, "ECG", and its number
    folded = wanted.casefold()
    matches = [c.name for c in channels if folded in (c.name.casefold(), c.alias.casefold())]
    if lead := lead_name(wanted):
        matches += [channel.name for channel in channels if lead_name(channel.name) == lead]
    if wanted.lower() in ("ecg", "ekg"):
        matches += recording.names_of_type(ChannelType.ECG)
    if not matches and wanted not in names:
        raise InputError(f"It has no lead {wanted}. Choose with --lead from: {shown}.")
    return matches[0] if matches else names[wanted]


def _no_lead_error(recording: Recording, channels: list[Channel], shown: str) -> InputError:
    if recording.names_of_type(ChannelType.UNKNOWN, ChannelType.EEG):
        return InputError(
            f"No signal is named as ECG. If one is, choose it with --lead from: {shown}."
        )
    if any(channel.exclusion_reason == HEART_RATE for channel in channels):
        return InputError(
            f"It holds heart rates at {recording.sfreq:.4g} Hz, not a waveform. Export the ECG "
            "itself."
        )
    contents = format_list(f"{channel.name} ({channel.reason})" for channel in recording.channels)
    return InputError(f"It holds no ECG, only: {contents}. Export the ECG itself.")


def scale_to_millivolts(trace: Trace) -> Trace:
    """Scale a lead to mV. A missing or implausible unit is inferred from the beats' amplitude."""
    samples, sfreq, unit = trace.values, trace.sfreq, trace.unit
    if sfreq < MIN_ECG_SFREQ:
        raise InputError(
            f"Its rate is {sfreq:.4g} Hz, and an ECG needs at least {MIN_ECG_SFREQ:g}. Check that "
            "this is the waveform and not a heart rate. If its times mislead, give --sfreq HZ."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        ranges = np.ptp(_spread_segments(trace), axis=1)
        ranges = ranges[np.isfinite(ranges) & (ranges > 0)]
        amplitude = float(np.median(ranges)) if len(ranges) else 1.0
        if unit is None or not 0.01 < amplitude * microvolts_per(unit) / _TYPICAL_QRS_UV < 100:
            unit = guess_unit(amplitude, _TYPICAL_QRS_UV)
        gain = np.float32(microvolts_per(unit) / 1000)
        return Trace(samples if gain == 1 else samples * gain, sfreq, "mV")


def looks_like_ecg(trace: Trace) -> bool:
    return qrs_fraction(_spread_segments(trace), trace.sfreq) > 0.5


def _spread_segments(trace: Trace) -> Float64Array:
    """Segments of 2 s from all parts of the trace, with shape (segments, samples)."""
    length = max(min(round(2 * trace.sfreq), len(trace.values)), 1)
    n_segments = 40 if isinstance(trace.values, LazyChannel) else 500  # each is a read of the file
    return sample_segments(trace.values, length, n_segments).astype(float)
