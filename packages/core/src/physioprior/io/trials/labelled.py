"""Reading labelled trials from EEG files, and joining those of several files."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, error_context, format_count, format_list
from physioprior.io.annotations.events import Events
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.formats.mne_formats import RawRecording
from physioprior.io.opening import open_recording
from physioprior.io.recording import Recording
from physioprior.io.source import Source
from physioprior.io.trials.cues import (
    MIN_TRIALS_PER_CLASS,
    CueWindows,
    drop_conflicting_cues,
    find_cues,
    no_cues_error,
)
from physioprior.io.trials.epoching import check_has_eeg, cut_trials
from physioprior.signals.processing.filters import resample
from physioprior.signals.trials import Trials, concatenate_trials
from physioprior.signals.units import check_amplitude


def read_labelled_trials(
    path: Path,
    epoch_spec: EpochSpec,
    subject: str,
    session: str,
    channels: Sequence[str] = (),
    *,
    refuse_truncated: bool = False,
) -> Trials:
    """Read one file's trials in µV, on the named channels or on all that are EEG."""
    with error_context(path):
        recording = open_recording(path, refuse_truncated=refuse_truncated)
        trials = cued_trials(recording, epoch_spec, channels)
        return with_subject(trials, subject, session)


def cued_trials(recording: Recording, epoch_spec: EpochSpec, channels: Sequence[str]) -> Trials:
    """Cut a trial at each cue, except in the spans that the file marks as bad."""
    check_has_eeg(recording)
    if (cues := find_cues(recording, epoch_spec)) is None:
        raise no_cues_error(recording, epoch_spec)
    cues = drop_conflicting_cues(cues, recording)
    offset, length = recording.window(epoch_spec)
    if cues.is_held and cues.durations is not None:
        outlasts = (offset + length - 1) / recording.sfreq > 1.1 * cues.durations
        if 2 * outlasts.sum() > len(outlasts):
            recording.note(
                f"{format_count(outlasts.sum(), 'trial')} outlast their labels, which are held for "
                f"{np.median(cues.durations):.3g} s. --tmax ends them sooner."
            )
    windows = CueWindows(recording, epoch_spec, channels, cues, offset, length)
    return cut_trials(windows.without_bad_spans()).trials


def with_subject(trials: Trials, subject: str, session: str) -> Trials:
    """Check the trials' amplitude, and give them all one subject and one session."""
    check_amplitude(trials.signals, trials.unit, "Correct the unit stored in the file.")
    subjects, sessions = np.full(len(trials), subject), np.full(len(trials), session)
    return replace(trials, subjects=subjects, sessions=sessions)


def drop_rare_classes(trials: Trials) -> Trials:
    """Drop the events that are too rare to learn, such as a start marker, if two classes remain."""
    assert trials.labels is not None
    counts = Counter[str](trials.labels.tolist())
    rare = {label: count for label, count in counts.items() if count < MIN_TRIALS_PER_CLASS}
    if not rare or len(counts) - len(rare) < 2:
        return trials
    warnings.warn(
        f"Left out {format_count(sum(rare.values()), 'trial')} of events that are too rare to "
        f"learn: {format_list(rare)}.",
        stacklevel=2,
    )
    return trials[~np.isin(trials.labels, list(rare))]


def epoch_raw(
    raw: Any, names: Sequence[str], onsets: NDArray[np.float64], labels: NDArray[Any], length: int
) -> Trials:
    """Cut trials in µV, of ``length`` samples from each onset (s) of an ``mne.io.Raw``."""
    recording = RawRecording(Source(Path(raw.filenames[0] or "A run")), raw, "a run")
    cues = Events("", "", onsets - raw.first_time, labels.tolist())
    return cut_trials(CueWindows(recording, EpochSpec(), names, cues, 0, length)).trials


def join_files(files: Mapping[Path, Trials]) -> Trials:
    """Join the files' trials, on the channels that they share and at their commonest rate."""
    name_lists = [list(trials.ch_names or ()) for trials in files.values()]
    shared = [name for name in name_lists[0] if all(name in names for names in name_lists)]
    if not shared:
        raise InputError(
            f"The files have no channel in common; {next(iter(files))} has "
            f"{format_list(name_lists[0])}. Give one electrode the same name in all of them."
        )
    if extra := sorted({name for names in name_lists for name in names} - set(shared)):
        count = format_count(len(extra), "channel")
        warnings.warn(f"Left out {count} that some files lack: {format_list(extra)}.", stacklevel=2)

    rates = Counter(trials.sfreq for trials in files.values())
    sfreq = rates.most_common(1)[0][0]
    if others := [path.name for path, trials in files.items() if trials.sfreq != sfreq]:
        warnings.warn(f"Resampled to {sfreq:g} Hz: {format_list(others)}.", stacklevel=2)
    signals = {p: resample(t.pick(shared).signals, t.sfreq, sfreq) for p, t in files.items()}

    lengths = {path: values.shape[2] for path, values in signals.items()}
    short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
    if lengths[long] - lengths[short] > 1 + sfreq / min(rates):  # more than rounding explains
        raise InputError(
            f"Trials last {lengths[short] / sfreq:g} s in {short} but {lengths[long] / sfreq:g} s "
            f"in {long}. Choose one window with --tmin and --tmax."
        )
    parts = (replace(files[p], signals=signals[p], sfreq=sfreq, ch_names=shared) for p in files)
    return concatenate_trials([trials.crop(0, lengths[short]) for trials in parts])
