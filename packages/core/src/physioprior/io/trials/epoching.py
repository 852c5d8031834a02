"""Cutting trials in µV from a recording: choosing channels, checking windows, finding the unit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from physioprior._utils.errors import InputError, describe_flat_channels, format_count, format_list
from physioprior.io.annotations.events import Events
from physioprior.io.channels import ChannelType
from physioprior.io.limits import MIN_WAVEFORM_SFREQ
from physioprior.io.recording import Recording, Volts, volts_per
from physioprior.io.trials.cues import CueWindows
from physioprior.signals.arrays import BoolArray, Float32Array
from physioprior.signals.electrodes import is_auxiliary, site_name, standard_names
from physioprior.signals.trials import Trials, as_eog
from physioprior.signals.units import (
    PLAUSIBLE_MICROVOLTS,
    TYPICAL_EEG_MICROVOLTS,
    guess_unit,
    microvolts_per,
)

_N_UNIT_TRIALS = 64  # at most so many trials are examined to infer the unit
_N_SPREAD_WINDOWS = 24  # likewise, of windows that are read in batches


@dataclass(frozen=True, eq=False)
class TimedTrials:
    """Trials, with the cue that each was cut at."""

    trials: Trials
    cues: Events  # a sliding window's cue is its start, and has no name


@dataclass(frozen=True, eq=False)
class WindowBatch:
    trials: Trials
    is_missing: BoolArray  # (windows, channels): where the signal has gaps, and is set to 0
    cues: Events


def describe_excluded(reasons: Mapping[str, str]) -> str:
    """List channels, grouped by the reason for leaving them out."""
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        groups.setdefault(reason, []).append(name)
    return "; ".join(f"{format_list(names, 8)} ({reason})" for reason, names in groups.items())


def check_has_eeg(recording: Recording) -> None:
    if recording.sfreq < MIN_WAVEFORM_SFREQ:
        raise InputError(
            f"Its rate is {recording.sfreq:.3g} Hz, which is too slow for EEG: it is a log, and "
            "not the waveform. Set the device's app to save every raw sample, and record again."
        )
    if not selectable_channels(recording):
        raise _no_eeg_error(recording)


def _no_eeg_error(recording: Recording) -> InputError:
    channels = describe_excluded(recording.exclusion_reasons(()))
    return InputError(f"None of its channels is EEG: {channels}. Check that it is the right file.")


def selectable_channels(recording: Recording) -> list[str]:
    """Return the channels that the user or a model may ask for by name."""
    names = recording.names_of_type(ChannelType.EEG, ChannelType.UNKNOWN, ChannelType.OTHER)
    return [name for name in names if not is_auxiliary(name)] if recording.eeg_candidates else []


def cut_trials(windows: CueWindows) -> TimedTrials:
    """Read the windows, without those that are flat or have gaps. The cues' names become labels."""
    recording, (names, cues) = windows.recording, _channels_and_cues(windows)
    volts = recording.read(names + recording.eog, cues, windows.offset, windows.length)
    is_valid = _is_valid(volts[:, : len(names)])
    if not is_valid.any():
        raise InputError(
            "Every trial is flat or has gaps (NaN). Check the recording, and fit without any dead "
            "channel."
        )
    volts, cues = volts[is_valid], cues[is_valid]
    trials = to_microvolt_trials(volts, microvolt_gains(volts, names, recording), names, recording)
    if n_invalid := int((~is_valid).sum()):
        recording.note(f"left out {format_count(n_invalid, 'trial')} with gaps or no signal.")
    if flat := trials.flat_channels():
        recording.note(describe_flat_channels(flat))
    return TimedTrials(replace(trials, labels=np.array(cues.names)), cues)


def cut_in_order(windows: CueWindows, max_values: int) -> Iterator[WindowBatch]:
    """Read all the windows in their order, with about ``max_values`` values in each batch."""
    recording, (names, cues) = windows.recording, _channels_and_cues(windows)
    size = max(max_values // (len(names) * windows.length), 1)

    def read(rows: slice) -> Volts:
        return recording.read(names + recording.eog, cues[rows], windows.offset, windows.length)

    # The unit is inferred from windows all over the file, since it may start with the cap off.
    spread = read(slice(None, None, math.ceil(len(cues.names) / _N_SPREAD_WINDOWS)))
    gains = microvolt_gains(zero_gapped_channels(spread), names, recording)
    for first in range(0, len(cues.names), size):
        rows = slice(first, first + size)
        yield WindowBatch(*with_missing_marked(read(rows), gains, names, recording), cues[rows])


def _channels_and_cues(windows: CueWindows) -> tuple[list[str], Events]:
    """The file's names of the channels to read, and the cues whose windows it holds."""
    recording = windows.recording
    check_has_eeg(recording)
    names = match_channels(recording, windows.channels) if windows.channels else recording.eeg
    if not names:
        raise _no_eeg_error(recording)
    is_inside = recording.contains(windows.cues, windows.offset, windows.length)
    if n_cut_off := int((~is_inside).sum()):
        recording.note(f"left out {format_count(n_cut_off, 'trial')} cut off by the file's end.")
    return names, windows.cues[is_inside]


def _is_valid(eeg: Volts) -> BoolArray:
    with np.errstate(invalid="ignore"):
        return np.isfinite(eeg).all(axis=(1, 2)) & (eeg != eeg[..., :1]).any(axis=(1, 2))


def zero_gapped_channels(volts: Volts) -> Volts:
    return np.where(np.isfinite(volts).all(axis=2, keepdims=True), volts, np.float32(0))


def with_missing_marked(
    volts: Volts, gains: Float32Array, names: Sequence[str], recording: Recording
) -> tuple[Trials, BoolArray]:
    """As ``to_microvolt_trials``, and which (windows, channels) have gaps. Those are set to 0."""
    with np.errstate(over="ignore"):
        is_missing = ~np.isfinite(volts * gains[:, None]).all(axis=2)
    volts = np.where(is_missing[..., None], np.float32(0), volts)
    return to_microvolt_trials(volts, gains, names, recording), is_missing[:, : len(names)]


def montage_channels(recording: Recording, n_names: int) -> list[str] | None:
    """Return the channels that a montage of this length names: the EEG, its candidates, or all."""
    choices = recording.eeg, recording.eeg_candidates, list(recording.channel_index)
    return next((names for names in choices if len(names) == n_names), None)


def apply_montage(recording: Recording, montage: Sequence[str]) -> None:
    """Name the EEG channels in their order. A channel that is named "-" is not used."""
    if (names := montage_channels(recording, len(montage))) is None:
        raise InputError(
            f"--montage has {format_count(len(montage), 'name')}, and the EEG channels are "
            f"{format_list(recording.eeg)}. Name each of those, with - for one that is not used."
        )
    pairs = [(site, name) for site, name in zip(montage, names, strict=True) if site != "-"]
    recording.montage = {site_name(site) or site: name for site, name in pairs}
    if not 0 < len(recording.montage) == len(pairs):
        raise InputError("--montage repeats a name, or has none. Give each channel its own.")


def match_channels(recording: Recording, channels: Sequence[str]) -> list[str]:
    """Return the file's own names for ``channels``."""
    standard, selectable = standard_names(channels), selectable_channels(recording)
    by_site, by_spelling = recording.montage, {}
    if not by_site:
        by_site = dict(zip(standard_names(selectable), selectable, strict=True))
        aliases = {channel.alias: channel.name for channel in recording.channels if channel.alias}
        if set(channels) <= set(aliases) and not all(map(site_name, channels)):
            by_site = aliases  # so C3 beside D19 is BioSemi's C3, and not the 10-20 site
        by_spelling = {name.casefold().strip(): name for name in selectable}
        by_spelling |= {a.casefold(): name for a, name in aliases.items() if not site_name(a)}
    matches = {n: by_site.get(n) or by_spelling.get(n.casefold().strip(), "") for n in standard}
    if missing := [name for name, match in matches.items() if not match]:
        raise InputError(
            f"The channels {format_list(missing)} are missing or marked bad; there are only "
            f"{format_list(by_site)}. Supply them, or fit on the channels that all files have."
        )
    return list(matches.values())


def to_microvolt_trials(
    volts: Volts, gains: Float32Array, names: Sequence[str], recording: Recording
) -> Trials:
    """Scale windows to trials in µV. ``volts`` has the channels ``names``, and then the EOG."""
    with np.errstate(over="ignore"):
        eeg, eog_signals = np.split(volts * gains[:, None], [len(names)], axis=1)
    eog = as_eog(eog_signals, recording.sfreq, recording.eog, "uV") if recording.eog else None
    return Trials(eeg, recording.sfreq, names, eog=eog, positions=recording.positions)


def microvolt_gains(volts: Volts, names: Sequence[str], recording: Recording) -> Float32Array:
    """Return the factor to µV for each channel of ``volts``: ``names``, and then the EOG.

    A unit that is missing or implausible is inferred from the amplitude of the EEG.
    """
    units = [recording.channel(name).unit for name in (*names, *recording.eog)]
    has_unit = np.array([unit is not None for unit in units])
    is_eeg = np.arange(len(units)) < len(names)
    gains = np.full(len(units), 1e6, np.float32)
    low, high = PLAUSIBLE_MICROVOLTS
    for group, is_stated in ((has_unit, True), (~has_unit, False)):
        sample = volts[:: math.ceil(len(volts) / _N_UNIT_TRIALS), group & is_eeg].astype(float)
        spreads = sample.std(axis=2)
        if not spreads.any():
            continue
        microvolts = 1e6 * np.median(spreads[spreads > 0])
        if is_stated and low <= microvolts <= high:
            continue
        scales = np.ones(len(units))
        if is_stated and microvolts < low:  # such as volts that are called µV: undo the stated unit
            scales = np.array([volts_per(unit) for unit in units])
            sample /= scales[group & is_eeg, None]
        # Differences over 40 ms measure the amplitude without the drift.
        lag = min(max(round(recording.sfreq / 25), 1), sample.shape[2] - 1)
        changes = (sample[..., lag:] - sample[..., :-lag]).std(axis=2)
        unit = guess_unit(float(np.median(changes[spreads > 0])) or 1e-30, TYPICAL_EEG_MICROVOLTS)
        gains[group] = microvolts_per(unit) / scales[group]
        cause = "its stated unit cannot be right" if is_stated else "it states no unit"
        recording.note(f"{cause}, so its values are taken for {unit}, by their size.")
    return gains
