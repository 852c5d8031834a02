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
from physioprior.signals.arrays import Float32Array, IndexArray
from physioprior.signals.electrodes import is_auxiliary, site_name, standard_names
from physioprior.signals.trials import Trials, as_eog
from physioprior.signals.units import (
    PLAUSIBLE_MICROVOLTS,
    TYPICAL_EEG_MICROVOLTS,
    guess_unit,
    microvolts_per,
)

_N_UNIT_TRIALS = 64  # at most so many trials are examined to infer the unit


@dataclass(frozen=True, eq=False)
class TimedTrials:
    """Trials, with the cue that each was cut at."""

    trials: Trials
    cues: Events  # a sliding window's cue is its start, and has no name
    rows: IndexArray  # the indices of these cues among all that were to be cut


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


def cut_trials(windows: CueWindows) -> Trials:
    """Read the windows, without those that are flat or have gaps. The cues' names become labels."""
    (batch,) = cut_in_batches(windows)
    return batch.trials


def cut_in_batches(windows: CueWindows, max_values: int | None = None) -> Iterator[TimedTrials]:
    """Like ``cut_trials``, with about ``max_values`` values in each batch at most.

    Each batch takes every n-th cue, so that the first already shows the whole recording's unit.
    """
    recording, cues = windows.recording, windows.cues
    check_has_eeg(recording)
    names = match_channels(recording, windows.channels) if windows.channels else recording.eeg
    if not names:
        raise _no_eeg_error(recording)
    inside = np.flatnonzero(recording.contains(cues, windows.offset, windows.length))
    n_values = len(inside) * len(names) * windows.length
    n_batches = max(min(math.ceil(n_values / max_values), len(inside)), 1) if max_values else 1
    gains, flat, n_invalid = None, None, 0
    for first in range(n_batches):
        rows = inside[first::n_batches]
        volts = recording.read(names + recording.eog, cues[rows], windows.offset, windows.length)
        eeg = volts[:, : len(names)]
        with np.errstate(invalid="ignore"):
            is_valid = np.isfinite(eeg).all(axis=(1, 2)) & (eeg != eeg[..., :1]).any(axis=(1, 2))
        n_invalid += int((~is_valid).sum())
        if not is_valid.any():
            continue
        rows, volts = rows[is_valid], volts[is_valid]
        gains = microvolt_gains(volts, names, recording) if gains is None else gains
        trials = to_microvolt_trials(volts, gains, names, recording)
        flat = [name for name in trials.flat_channels() if flat is None or name in flat]
        yield TimedTrials(replace(trials, labels=np.array(cues[rows].names)), cues[rows], rows)
    if gains is None:
        raise InputError(
            "Every trial is flat or has gaps (NaN). Check the recording, and fit without any dead "
            "channel."
        )
    if n_cut_off := len(cues.names) - len(inside):
        recording.note(f"left out {format_count(n_cut_off, 'trial')} cut off by the file's end.")
    if n_invalid:
        recording.note(f"left out {format_count(n_invalid, 'trial')} with gaps or no signal.")
    if flat:
        recording.note(describe_flat_channels(flat))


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
