"""From an opened file to trials in µV: which events count, and which windows are sound."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, counted, listing
from physioprior.files.cut import Cut
from physioprior.files.events import Events
from physioprior.files.recording import Recording, Volts
from physioprior.signals.electrodes import standard_names
from physioprior.signals.inputs import as_eog
from physioprior.signals.trials import Trials
from physioprior.signals.units import (
    PLAUSIBLE_MICROVOLTS,
    USUAL_EEG,
    likeliest_unit,
    microvolts_per,
)


@dataclass(frozen=True, eq=False)
class TimedTrials:
    trials: Trials
    onsets: NDArray[np.float64]  # of each trial's event, in seconds


def describe_events(recording: Recording) -> str:
    return "; ".join(
        listing((f"{name} ({n})" for name, n in sorted(Counter(events.names).items())), 12)
        + f" in {events.source}"
        for events in recording.sources
    )


def find_cues(recording: Recording, cut: Cut) -> Events | None:
    """The events that start a trial, named by class, from the first source with the most classes.

    Without ``cut.events``, two classes are as good as more.
    """
    found = []
    for events in recording.sources:
        labels = [cut.label(name) for name in events.names]
        rows = [row for row, label in enumerate(labels) if label is not None]
        if rows:
            found.append(replace(events[rows], names=[str(labels[row]) for row in rows]))
    enough = 2 if cut.events is None else len(cut.events)
    cues = max(found, key=lambda events: min(len(set(events.names)), enough), default=None)
    if cues is None or cues.rows is not None:
        return cues
    samples = np.round(cues.onsets * recording.sfreq)
    distinct = {key: row for row, key in enumerate(zip(samples, cues.names, strict=True))}
    return cues[[distinct[key] for key in sorted(distinct)]]


def no_cues(recording: Recording, cut: Cut) -> InputError:
    if not recording.sources:
        return InputError(
            "It has no events: no annotations, trigger channel, labels or events.tsv. Add them, or "
            "if each file holds one class, fit with --labels."
        )
    return InputError(
        f"No event {'is ' + ' or '.join(cut.events) if cut.events else 'starts a trial'}; the file "
        f"has {describe_events(recording)}. Name the cues with --events NAME=CLASS,NAME=CLASS."
    )


def without_conflicts(cues: Events, recording: Recording) -> Events:
    """Two classes on one sample cannot both be the trial's."""
    samples = np.round(cues.onsets * recording.sfreq)
    _, which, counts = np.unique(samples, return_inverse=True, return_counts=True)
    clashing = (counts[which] > 1) & (cues.rows is None)
    if not clashing.any():
        return cues
    problem = f"{listing(sorted(set(cues[clashing].names)))} fall on the same samples"
    if clashing.all():
        raise InputError(f"The events {problem}. Choose those that are classes with --events.")
    recording.note(f"left out {counted((counts > 1).sum(), 'trial')} where {problem}.")
    return cues[~clashing]


def cut_trials(
    recording: Recording, cues: Events, offset: int, length: int, channels: Sequence[str] = ()
) -> TimedTrials:
    """On the named channels, or on all that are EEG. The cues' names become the labels."""
    names = _matched(recording, channels) if channels else recording.eeg
    volts, whole = recording.read([*names, *recording.eyes], cues, offset, length)
    if not whole.all():
        recording.note(f"left out {counted((~whole).sum(), 'trial')} cut off by the file's end.")
    eeg = volts[:, : len(names)]
    with np.errstate(invalid="ignore"):
        sound = np.isfinite(eeg).all(axis=(1, 2)) & (eeg != eeg[..., :1]).any(axis=(1, 2))
    if not sound.any():
        raise InputError(
            "Every trial is flat or has gaps (NaN). Check the recording, and leave out any dead "
            "channel with --channels."
        )
    if not sound.all():
        recording.note(f"left out {counted((~sound).sum(), 'trial')} with gaps or no signal.")
    cues, signals = cues[whole][sound], _microvolts(volts[sound], names, recording)
    eog = None
    if recording.eyes:
        eog = as_eog(signals[:, len(names) :], recording.sfreq, recording.eyes, "uV")
    trials = Trials(
        signals[:, : len(names)],
        recording.sfreq,
        names,
        labels=np.array(cues.names),
        eog=eog,
        positions=recording.positions,
    )
    return TimedTrials(trials, cues.onsets)


def _matched(recording: Recording, channels: Sequence[str]) -> list[str]:
    """The file's own names for ``channels``."""
    own = dict(zip(standard_names(recording.candidates), recording.candidates, strict=True))
    loose = {name.casefold().strip(): name for name in recording.candidates}
    found = {c: own.get(c) or loose.get(c.casefold().strip()) for c in standard_names(channels)}
    if missing := [name for name, match in found.items() if match is None]:
        raise InputError(
            f"The channels {listing(missing)} are missing or marked bad; there are only "
            f"{listing(own)}. Supply them, or fit on the channels that all files have."
        )
    return [name for name in found.values() if name]


def _microvolts(volts: Volts, names: Sequence[str], recording: Recording) -> Volts:
    """A unit that is missing, or cannot be right, is told from the size of the EEG."""
    unitless = np.isin([*names, *recording.eyes], list(recording.unitless))
    is_eeg, gains = np.arange(len(unitless)) < len(names), np.full(len(unitless), 1e6, np.float32)
    for group, stated in ((~unitless, True), (unitless, False)):
        sample = volts[:: -(-len(volts) // 64), group & is_eeg].astype(float)
        spreads = sample.std(axis=2)
        if not spreads.any():
            continue
        low, high = PLAUSIBLE_MICROVOLTS
        if stated and low <= 1e6 * np.median(spreads[spreads > 0]) <= high:
            continue
        lag = min(max(round(recording.sfreq / 25), 1), sample.shape[2] - 1)  # drift is no guide
        changes = (sample[..., lag:] - sample[..., :-lag]).std(axis=2)
        unit = likeliest_unit(float(np.median(changes[spreads > 0])) or 1e-30, USUAL_EEG)
        gains[group] = microvolts_per(unit)
        cause = "its stated unit cannot be right" if stated else "it states no unit"
        recording.note(f"{cause}, so its values are taken for {unit}, by their size.")
    with np.errstate(over="ignore"):
        return volts * gains[:, None]
