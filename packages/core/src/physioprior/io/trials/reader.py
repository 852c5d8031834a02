"""``read_trials``: the labelled trials that ``fit`` learns from, read from the user's files."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from physioprior._utils.errors import InputError, error_context, format_count, format_list
from physioprior.io.bids import expand_folders
from physioprior.io.channels import ChannelType
from physioprior.io.epoch_spec import EpochSpec, parse_event_map
from physioprior.io.opening import open_recording
from physioprior.io.recording import Recording
from physioprior.io.subjects import find_subjects
from physioprior.io.trials.cues import MIN_TRIALS_PER_CLASS
from physioprior.io.trials.epoching import cut_trials, describe_excluded
from physioprior.io.trials.labelled import cued_trials, drop_rare_classes, join_files, with_subject
from physioprior.io.trials.unlabelled import all_windows
from physioprior.signals.electrodes import sort_by_scalp_position
from physioprior.signals.trials import Trials

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Channels that are left out of the EEG without a warning
_EXPECTED_TYPES = (ChannelType.CLOCK, ChannelType.MARKER, ChannelType.TRIAL, ChannelType.EOG)


@dataclass(frozen=True)
class TrialReader:
    """The files and the options for reading their trials. ``read_trials`` describes the fields."""

    files: Sequence[Path]
    epoch_spec: EpochSpec
    labels: Sequence[str] | None = None
    channels: Sequence[str] | None = None
    sfreq: float | None = None
    markers: str | None = None
    subjects: Sequence[str] | None = None  # as the user stated them

    def __post_init__(self) -> None:
        if self.labels and self.epoch_spec.events:
            raise InputError(
                "--labels gives a whole file one class, and --events its trials. Give one."
            )
        if self.labels and len(self.labels) != len(self.files):
            raise InputError(
                f"--labels has {len(self.labels)} classes for {len(self.files)} files. Give one "
                "for each file, in their order."
            )

    @cached_property
    def subject_of(self) -> dict[Path, str]:
        subjects = find_subjects(self.files, self.labels or (), self.subjects)
        return dict(zip(self.files, subjects, strict=True))

    def open(self, path: Path) -> Recording:
        return open_recording(path, self.sfreq, self.markers)

    def read_trials_from(self, path: Path, recording: Recording) -> Trials:
        index, channels = self.files.index(path), self.channels or ()
        if self.labels:
            windows = all_windows(recording, self.epoch_spec, channels)
            cues = replace(windows.cues, names=[self.labels[index]] * len(windows.cues.names))
            trials = cut_trials(replace(windows, cues=cues).without_bad_spans()).trials
        else:
            trials = cued_trials(recording, self.epoch_spec, channels)
        return with_subject(trials, self.subject_of[path], str(index + 1))

    def join(self, files: Mapping[Path, Trials]) -> Trials:
        """Join the files' trials. Classes too rare to learn are dropped, unless the user chose."""
        trials = join_files(files)
        trials = trials.pick(sort_by_scalp_position(trials.ch_names or ()))
        return trials if self.epoch_spec.events or self.labels else drop_rare_classes(trials)

    def check_learnable(self, data: Trials) -> None:
        assert data.labels is not None
        requested = (self.epoch_spec.events or {}).values()
        counts = dict.fromkeys(requested, 0) | Counter(data.labels.tolist())
        if rare := [f"{n} of {label}" for label, n in counts.items() if n < MIN_TRIALS_PER_CLASS]:
            raise InputError(
                f"A class needs {MIN_TRIALS_PER_CLASS} trials, and there are {format_list(rare)}. "
                "Check the names in --events, or add recordings."
            )


def read_trials(
    files: Files,
    events: Mapping[Any, str] | Sequence[Any] | str | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    markers: str | None = None,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    labels: Sequence[str] | None = None,
    subjects: Sequence[str] | None = None,
) -> Trials:
    """Read labelled EEG trials from files or BIDS folders, as the command `fit` does.

    Each argument is the option of `fit` with the same name. Channels and trials that are left out
    are reported in warnings.

    Parameters
    ----------
    files : path or iterable of paths
        Recordings in any supported format, or BIDS folders.
    events : mapping, sequence or str, optional
        The events that start a trial: a mapping from event to class, a list of events that are
        their own classes, or text such as `"T1=left,T2=right"`. By default, each kind of event is
        a class.
    tmin, tmax : float, optional
        The start and the end of a trial, in seconds after its cue. The defaults are 0 and 4 for a
        continuous recording, and the whole epoch for an epoched one.
    markers : str, optional
        The channel, column, stream or variable that holds the events. Separate several trigger
        lines with commas. By default, the source is detected.
    channels : sequence of str, optional
        The channels to read. By default, all EEG channels that the files share.
    sfreq : float, optional
        The sampling rate in Hz, for files that do not state it.
    labels : sequence of str, optional
        One class for each file, in place of `events`. Each file is cut into consecutive windows, or
        into its epochs.
    subjects : sequence of str, optional
        One subject for each file, or one for all. By default, they are inferred from the paths.

    Returns
    -------
    Trials
        The signals in µV, of shape `(n_trials, n_channels, n_times)`, at the files' commonest
        sampling rate. Its `sessions` number the files from 1.

    Raises
    ------
    InputError
        If a file cannot be read or has no trials, or if the files do not fit together.
    """
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
    if isinstance(events, str):
        events = parse_event_map(events)
    elif events is not None:
        pairs = events.items() if isinstance(events, Mapping) else zip(events, events, strict=True)
        events = {str(name): str(label) for name, label in pairs}
    if not paths:
        raise InputError("files is empty. Name at least one recording.")
    paths, epoch_spec = expand_folders(paths), EpochSpec(events or None, tmin, tmax)
    try:
        reader = TrialReader(paths, epoch_spec, labels, channels, sfreq, markers, subjects)
        return reader.join({path: _read_file(reader, path) for path in paths})
    except InputError as error:  # in Python, the remedy is an argument and not a flag
        raise InputError(re.sub(r"(?<!\S)--([a-z]+)( HZ)?", r"\1=…", str(error))) from error


def _read_file(reader: TrialReader, path: Path) -> Trials:
    with error_context(path):
        recording = reader.open(path)
        trials = reader.read_trials_from(path, recording)
    if reader.channels:
        return trials
    expected = recording.names_of_type(*_EXPECTED_TYPES)
    if excluded := recording.exclusion_reasons([*recording.eeg, *expected]):
        count = format_count(len(excluded), "channel")
        recording.note(f"left out {count}: {describe_excluded(excluded)}.")
    return trials
