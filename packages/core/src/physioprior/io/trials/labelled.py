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
from physioprior.io.formats._mne import FromRaw
from physioprior.io.opening import open_recording
from physioprior.io.recording import Recording
from physioprior.io.source import Source
from physioprior.io.trials.cues import (
    drop_conflicting_cues,
    find_cues,
    no_cues_error,
    outside_bad_spans,
)
from physioprior.io.trials.epoching import check_has_eeg, cut_trials
from physioprior.signals.processing.filters import resample
from physioprior.signals.trials import Trials, concatenate
from physioprior.signals.units import check_amplitude


def labelled_trials(
    path: Path,
    cut: EpochSpec,
    subject: str,
    session: str,
    channels: Sequence[str] = (),
    *,
    whole: bool = False,
) -> Trials:
    """The trials of one file, in µV, on the named channels or on all that are EEG."""
    with error_context(path):
        return with_subject(
            cued_trials(open_recording(path, whole=whole), cut, channels), subject, session
        )


def cued_trials(recording: Recording, cut: EpochSpec, channels: Sequence[str] = ()) -> Trials:
    check_has_eeg(recording)
    if (cues := find_cues(recording, cut)) is None:
        raise no_cues_error(recording, cut)
    cues = drop_conflicting_cues(cues, recording)
    offset, length = recording.window(cut)
    if cues.held and cues.durations is not None:
        over = (offset + length - 1) / recording.sfreq > 1.1 * cues.durations
        if 2 * over.sum() > len(over):
            recording.note(
                f"{format_count(over.sum(), 'trial')} outlast their labels, which are held for "
                f"{np.median(cues.durations):.3g} s. --tmax ends them sooner."
            )
    return drop_bad_trials(recording, cut, cues, offset, length, channels)


def drop_bad_trials(
    recording: Recording,
    cut: EpochSpec,
    cues: Events,
    offset: int,
    length: int,
    channels: Sequence[str],
) -> Trials:
    """Without those that the file marks as bad, which nothing should learn from."""
    cues = outside_bad_spans(recording, cut, cues, offset, length)
    return cut_trials(recording, cues, offset, length, channels).trials


def with_subject(trials: Trials, subject: str, session: str) -> Trials:
    check_amplitude(trials.signals, trials.unit, "Correct the unit stored in the file.")
    return replace(
        trials, subjects=np.full(len(trials), subject), sessions=np.full(len(trials), session)
    )


def epoch_raw(
    raw: Any, names: Sequence[str], onsets: NDArray[np.float64], labels: NDArray[Any], length: int
) -> Trials:
    """Trials in µV, of ``length`` samples from each onset (s) of an ``mne.io.Raw``."""
    recording = FromRaw(Source(Path(raw.filenames[0] or "A run")), raw, "a run")
    cues = Events("", "", onsets - raw.first_time, labels.tolist())
    return cut_trials(recording, cues, 0, length, names).trials


def join_files(files: Mapping[Path, Trials]) -> Trials:
    """All files' trials, on the channels that they share and at their commonest rate."""
    named = [list(trials.ch_names or ()) for trials in files.values()]
    shared = [name for name in named[0] if all(name in names for names in named)]
    if not shared:
        raise InputError(
            f"The files have no channel in common; {next(iter(files))} has "
            f"{format_list(named[0])}. Give one electrode the same name in all of them."
        )
    if dropped := sorted({name for names in named for name in names} - set(shared)):
        count = format_count(len(dropped), "channel")
        warnings.warn(
            f"Left out {count} that some files lack: {format_list(dropped)}.", stacklevel=2
        )

    sfreq = Counter(trials.sfreq for trials in files.values()).most_common(1)[0][0]
    if others := [path.name for path, trials in files.items() if trials.sfreq != sfreq]:
        warnings.warn(f"Resampled to {sfreq:g} Hz: {format_list(others)}.", stacklevel=2)
    signals = {p: resample(t.pick(shared).signals, t.sfreq, sfreq) for p, t in files.items()}

    short, long = (extreme(signals, key=lambda p: signals[p].shape[2]) for extreme in (min, max))
    length = signals[short].shape[2]
    if signals[long].shape[2] - length > 1 + sfreq / min(t.sfreq for t in files.values()):
        raise InputError(
            f"Trials last {length / sfreq:g} s in {short} but {signals[long].shape[2] / sfreq:g} s "
            f"in {long}. Choose one window with --tmin and --tmax."
        )
    return concatenate(
        [
            replace(trials, signals=signals[path], sfreq=sfreq, ch_names=shared).cropped(0, length)
            for path, trials in files.items()
        ]
    )
