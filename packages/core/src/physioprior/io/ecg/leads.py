"""Which of a recording's channels are ECG, and one of them in millivolts."""

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.io.channels import HEART_RATE, LEADS, WAVEFORMS, Channel, ChannelType, lead_of
from physioprior.io.recording import ContinuousRecording, Recording, Trace
from physioprior.signals.arrays import Float64Array, LazyChannel, Samples, sample_segments
from physioprior.signals.electrodes import electrode
from physioprior.signals.processing.qrs import SLOWEST_ECG, share_with_qrs
from physioprior.signals.units import likeliest_unit, microvolts_per

SHORTEST = 5.0  # seconds of an ECG in which beats can be judged

_USUAL_QRS = 1000.0  # µV


def ecg_leads(recording: Recording) -> list[str]:
    """From the likest to lead II. If none is named as ECG, the one channel that can be it."""
    unknown = [channel for channel in recording.channels if channel.kind is ChannelType.UNKNOWN]
    named = recording.named(ChannelType.ECG)
    if len(unknown) <= len(LEADS):  # else V1 or D2 is one of a cap's many
        named += [channel.name for channel in unknown if lead_of(channel.name)]
    if named:
        return sorted(named, key=lambda name: (*LEADS, None).index(lead_of(name)))
    volts = [channel.name for channel in unknown if channel.unit and not electrode(channel.name)]
    if recording.usually_ecg or (len(volts) == 1 and not any(electrode(c.name) for c in unknown)):
        return volts
    if len(unknown) == 1:
        return [unknown[0].name]
    # A board's only channel may be called EXG or AUX.
    only = recording.named(*WAVEFORMS)
    is_alone = len(only) == 1 and isinstance(recording, ContinuousRecording)
    is_open = is_alone and not recording.channels[recording.rows[only[0]]].why
    return only if is_open and looks_like_ecg(recording.trace(only[0])) else []


def choose_lead(recording: Recording, wanted: str | None) -> str:
    """``wanted`` is a lead's name or number."""
    if wanted is None and (leads := ecg_leads(recording)):
        return leads[0]
    passed = (ChannelType.CLOCK, ChannelType.COUNTER, ChannelType.UNUSED)
    channels = [channel for channel in recording.channels if channel.kind not in passed]
    shown = format_list(
        channel.name if channel.name.isdecimal() else f"{number} ({channel.name})"
        for number, channel in enumerate(channels, 1)
    )
    if wanted is None:
        raise _no_lead(recording, channels, shown)
    ways = (
        [wanted.casefold() in (c.name.casefold(), c.alias.casefold()) for c in channels],
        [lead_of(channel.name) == (lead_of(wanted) or "") for channel in channels],
        [
            channel.kind is ChannelType.ECG and wanted.lower() in ("ecg", "ekg")
            for channel in channels
        ],
        [str(number) == wanted for number in range(1, len(channels) + 1)],
    )
    for matches in ways:
        if any(matches):
            return channels[matches.index(True)].name
    raise InputError(f"It has no lead {wanted}. Choose with --lead from: {shown}.")


def _no_lead(recording: Recording, channels: list[Channel], shown: str) -> InputError:
    if recording.named(ChannelType.UNKNOWN, ChannelType.EEG):
        return InputError(
            f"No signal is named as ECG. If one is, choose it with --lead from: {shown}."
        )
    if any(channel.why == HEART_RATE for channel in channels):
        return InputError(
            f"It holds heart rates at {recording.sfreq:.4g} Hz, not a waveform. Export the ECG "
            "itself."
        )
    held = format_list(f"{channel.name} ({channel.reason})" for channel in recording.channels)
    return InputError(f"It holds no ECG, only: {held}. Export the ECG itself.")


def in_millivolts(trace: Trace) -> Trace:
    """A unit that is missing or cannot be right is told from the size of the beats."""
    samples, sfreq, unit = trace.values, trace.sfreq, trace.unit
    if sfreq < SLOWEST_ECG:
        raise InputError(
            f"Its rate is {sfreq:.4g} Hz, and an ECG needs at least {SLOWEST_ECG:g}. Check that "
            "this is the waveform and not a heart rate. If its times mislead, give --sfreq HZ."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.ptp(_pieces(samples, sfreq), axis=1)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        size = float(np.median(sizes)) if len(sizes) else 1.0
        if unit is None or not 0.01 < size * microvolts_per(unit) / _USUAL_QRS < 100:
            unit = likeliest_unit(size, _USUAL_QRS)
        gain = np.float32(microvolts_per(unit) / 1000)
        return Trace(samples if gain == 1 else samples * gain, sfreq, "mV")


def looks_like_ecg(trace: Trace) -> bool:
    return share_with_qrs(_pieces(trace.values, trace.sfreq), trace.sfreq) > 0.5


def _pieces(samples: Samples, sfreq: float) -> Float64Array:
    """(pieces, samples): stretches of two seconds. From a file, each takes a read."""
    span = max(min(round(2 * sfreq), len(samples)), 1)
    return sample_segments(samples, span, 40 if isinstance(samples, LazyChannel) else 500).astype(
        float
    )
