"""From a recording and its cues to trials in µV: which channels, and which windows are sound."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from physioprior._utils.errors import InputError, flat_note, format_count, format_list
from physioprior.io.annotations.events import Events
from physioprior.io.channels import ChannelType
from physioprior.io.limits import SLOWEST_WAVEFORM
from physioprior.io.recording import Recording, Volts, volts_per
from physioprior.signals.arrays import Float32Array, IndexArray
from physioprior.signals.electrodes import electrode, is_auxiliary, standard_names
from physioprior.signals.trials import Trials, as_eog
from physioprior.signals.units import (
    PLAUSIBLE_MICROVOLTS,
    USUAL_EEG,
    likeliest_unit,
    microvolts_per,
)


@dataclass(frozen=True, eq=False)
class TimedTrials:
    trials: Trials
    cues: Events  # one for each trial. A sliding window's is its start, and has no name.
    rows: IndexArray  # of those cues, among all that were to be cut


def describe_excluded(left_out: Mapping[str, str]) -> str:
    """The channels, grouped by why they are left out."""
    return "; ".join(
        f"{format_list((name for name, reason in left_out.items() if reason == why), 8)} ({why})"
        for why in dict.fromkeys(left_out.values())
    )


def check_has_eeg(recording: Recording) -> None:
    if recording.sfreq < SLOWEST_WAVEFORM:
        raise InputError(
            f"Its rate is {recording.sfreq:.3g} Hz, which is too slow for EEG: it is a log, and "
            "not the waveform. Set the device's app to save every raw sample, and record again."
        )
    if not possible_eeg(recording):
        raise no_eeg_error(recording)


def no_eeg_error(recording: Recording) -> InputError:
    return InputError(
        f"None of its channels is EEG: {describe_excluded(recording.left_out(()))}. Check that it "
        "is the right file."
    )


def possible_eeg(recording: Recording) -> list[str]:
    """The channels that the user or a model may ask for by name."""
    names = recording.named(ChannelType.EEG, ChannelType.UNKNOWN, ChannelType.OTHER)
    return [name for name in names if not is_auxiliary(name)] if recording.maybe_eeg else []


def cut_trials(
    recording: Recording, cues: Events, offset: int, length: int, channels: Sequence[str] = ()
) -> TimedTrials:
    """On the named channels, or on all that are EEG. The cues' names become the labels."""
    (cut,) = cut_in_batches(recording, cues, offset, length, channels)
    return cut


def cut_in_batches(
    recording: Recording,
    cues: Events,
    offset: int,
    length: int,
    channels: Sequence[str] = (),
    most_values: int | None = None,
) -> Iterator[TimedTrials]:
    """As :func:`cut_trials`, with at most ``most_values`` samples in memory.

    Each batch takes every n-th cue, so that the first already shows the whole recording's unit.
    """
    check_has_eeg(recording)
    if not (names := match_channels(recording, channels) if channels else recording.eeg):
        raise no_eeg_error(recording)
    inside = np.flatnonzero(recording.contains(cues, offset, length))
    count = len(inside)
    n_batches = -(-count * len(names) * length // most_values) if most_values else 1
    n_batches = max(min(n_batches, count), 1)
    gains, flat, n_unsound = None, None, 0
    for first in range(n_batches):
        rows = inside[first::n_batches]
        volts = recording.read([*names, *recording.eyes], cues[rows], offset, length)
        eeg = volts[:, : len(names)]
        with np.errstate(invalid="ignore"):
            sound = np.isfinite(eeg).all(axis=(1, 2)) & (eeg != eeg[..., :1]).any(axis=(1, 2))
        n_unsound += int((~sound).sum())
        if not sound.any():
            continue
        rows, volts = rows[sound], volts[sound]
        gains = microvolt_gains(volts, names, recording) if gains is None else gains
        trials = in_microvolts(volts, gains, names, recording)
        flat = [name for name in trials.flat_channels() if flat is None or name in flat]
        yield TimedTrials(replace(trials, labels=np.array(cues[rows].names)), cues[rows], rows)
    if gains is None:
        raise InputError(
            "Every trial is flat or has gaps (NaN). Check the recording, and fit without any dead "
            "channel."
        )
    if n_cut_off := len(cues.names) - count:
        recording.note(f"left out {format_count(n_cut_off, 'trial')} cut off by the file's end.")
    if n_unsound:
        recording.note(f"left out {format_count(n_unsound, 'trial')} with gaps or no signal.")
    if flat:
        recording.note(flat_note(flat))


def montage_channels(recording: Recording, count: int) -> list[str] | None:
    """Those that so many names stand for: the EEG, or with the channels that are left out of it."""
    lists = recording.eeg, recording.maybe_eeg, list(recording.rows)
    return next((names for names in lists if len(names) == count), None)


def apply_montage(recording: Recording, montage: Sequence[str]) -> None:
    """Name its EEG channels, in their order. One that is named "-" is not used."""
    if (names := montage_channels(recording, len(montage))) is None:
        raise InputError(
            f"--montage has {format_count(len(montage), 'name')}, and the EEG channels are "
            f"{format_list(recording.eeg)}. Name each of those, with - for one that is not used."
        )
    pairs = [(site, name) for site, name in zip(montage, names, strict=True) if site != "-"]
    recording.sites = {electrode(site) or site: name for site, name in pairs}
    if not 0 < len(recording.sites) == len(pairs):
        raise InputError("--montage repeats a name, or has none. Give each channel its own.")


def match_channels(recording: Recording, channels: Sequence[str]) -> list[str]:
    """The file's own names for ``channels``."""
    possible = possible_eeg(recording)
    by_site = recording.sites or dict(zip(standard_names(possible), possible, strict=True))
    loose = {name.casefold().strip(): name for name in possible if not recording.sites}
    aliases = {c.alias: c.name for c in recording.channels if c.alias and not recording.sites}
    if set(channels) <= set(aliases) and not all(map(electrode, channels)):
        by_site = aliases  # so C3 beside D19 is BioSemi's
    loose |= {alias.casefold(): name for alias, name in aliases.items() if not electrode(alias)}
    found = {c: by_site.get(c) or loose.get(c.casefold().strip()) for c in standard_names(channels)}
    if missing := [name for name, match in found.items() if match is None]:
        raise InputError(
            f"The channels {format_list(missing)} are missing or marked bad; there are only "
            f"{format_list(by_site)}. Supply them, or fit on the channels that all files have."
        )
    return [name for name in found.values() if name]


def in_microvolts(
    volts: Volts, gains: Float32Array, names: Sequence[str], recording: Recording
) -> Trials:
    """``volts`` has the channels ``names``, and then the recording's EOG."""
    with np.errstate(over="ignore"):
        eeg, eyes = np.split(volts * gains[:, None], [len(names)], axis=1)
    eog = as_eog(eyes, recording.sfreq, recording.eyes, "uV") if recording.eyes else None
    return Trials(eeg, recording.sfreq, names, eog=eog, positions=recording.positions)


def microvolt_gains(volts: Volts, names: Sequence[str], recording: Recording) -> Float32Array:
    """A unit that is missing, or cannot be right, is told from the size of the EEG."""
    rows = [recording.rows[name] for name in (*names, *recording.eyes)]
    unitless = np.array([recording.channels[row].unit is None for row in rows])
    is_eeg, gains = np.arange(len(unitless)) < len(names), np.full(len(unitless), 1e6, np.float32)
    for group, stated in ((~unitless, True), (unitless, False)):
        sample = volts[:: -(-len(volts) // 64), group & is_eeg].astype(float)
        spreads = sample.std(axis=2)
        if not spreads.any():
            continue
        low, high = PLAUSIBLE_MICROVOLTS
        if stated and low <= 1e6 * np.median(spreads[spreads > 0]) <= high:
            continue
        per = np.ones(len(rows))
        if stated and 1e6 * np.median(spreads[spreads > 0]) < low:  # as volts that are called µV
            per = np.array([volts_per(recording.channels[row].unit) for row in rows])
            sample /= per[group & is_eeg, None]
        lag = min(max(round(recording.sfreq / 25), 1), sample.shape[2] - 1)  # drift is no guide
        changes = (sample[..., lag:] - sample[..., :-lag]).std(axis=2)
        unit = likeliest_unit(float(np.median(changes[spreads > 0])) or 1e-30, USUAL_EEG)
        gains[group] = microvolts_per(unit) / per[group]
        cause = "its stated unit cannot be right" if stated else "it states no unit"
        recording.note(f"{cause}, so its values are taken for {unit}, by their size.")
    return gains
