"""The trials that ``fit`` learns from, read from the user's files."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, error_context, format_count, format_list
from physioprior.io.bids import expand_folders
from physioprior.io.channels import ChannelType
from physioprior.io.epoch_spec import EpochSpec, event_map
from physioprior.io.opening import open_recording
from physioprior.io.recording import Recording
from physioprior.io.subjects import find_subjects
from physioprior.io.trials.cues import FEWEST
from physioprior.io.trials.epoching import describe_excluded
from physioprior.io.trials.labelled import cued_trials, drop_bad_trials, join_files, with_subject
from physioprior.io.trials.unlabelled import all_windows
from physioprior.signals.electrodes import in_scalp_order
from physioprior.signals.trials import Trials

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class TrialReader:
    """What to read of which files. ``labels`` give each a class of its own, in place of events."""

    files: Sequence[Path]
    cut: EpochSpec
    labels: Sequence[str] | None = None
    channels: Sequence[str] | None = None
    sfreq: float | None = None
    markers: str | None = None
    subjects: Sequence[str] | None = None  # as the user stated them

    def __post_init__(self) -> None:
        if self.labels and self.cut.events:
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

    def opened(self, path: Path) -> Recording:
        return open_recording(path, self.sfreq, self.markers)

    def trials_of(self, path: Path, recording: Recording) -> Trials:
        number, channels = self.files.index(path), self.channels or ()
        if self.labels:
            cues, *window = all_windows(recording, self.cut, None)
            cues = replace(cues, names=[self.labels[number]] * len(cues.names))
            trials = drop_bad_trials(recording, self.cut, cues, window[0], window[1], channels)
        else:
            trials = cued_trials(recording, self.cut, channels)
        return with_subject(trials, self.subject_of[path], str(number + 1))

    def joined(self, files: Mapping[Path, Trials]) -> Trials:
        """Events that nobody asked for and that are too rare to learn are left out."""
        data = join_files(files)
        data = data.pick(in_scalp_order(data.ch_names or ()))
        assert data.labels is not None
        counts = Counter[str](data.labels.tolist())
        rare = {label: count for label, count in counts.items() if count < FEWEST}
        if not rare or self.cut.events or self.labels or len(counts) - len(rare) < 2:
            return data
        warnings.warn(
            f"Left out {format_count(sum(rare.values()), 'trial')} of events that are too rare to "
            f"learn: {format_list(rare)}.",
            stacklevel=2,
        )
        return data[~np.isin(data.labels, list(rare))]

    def check_learnable(self, data: Trials) -> None:
        assert data.labels is not None
        counts = dict.fromkeys((self.cut.events or {}).values(), 0) | Counter(data.labels.tolist())
        if rare := [f"{count} of {label}" for label, count in counts.items() if count < FEWEST]:
            raise InputError(
                f"A class needs {FEWEST} trials, and there are {format_list(rare)}. Check the "
                "names in --events, or add recordings."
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
    """Return the labelled EEG trials that ``fit`` reads from these files or BIDS folders, in µV.

    Each argument is the option of ``fit`` that has its name. ``events`` maps the cues to their
    classes, or lists them; without it each kind of event is a class. A trial runs from ``tmin`` to
    ``tmax`` seconds after its cue, by default from 0 to 4. Without ``subjects``, those come from
    the paths. ``sessions`` number the files from 1. Whatever is left out gets a warning.
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    if isinstance(events, str):
        events = event_map(events)
    elif events is not None:
        pairs = events.items() if isinstance(events, Mapping) else zip(events, events, strict=True)
        events = {str(name): str(label) for name, label in pairs}
    if not paths:
        raise InputError("files is empty. Name at least one recording.")
    found = expand_folders([Path(path) for path in paths])
    try:
        cut = EpochSpec(events or None, tmin, tmax)
        reading = TrialReader(found, cut, labels, channels, sfreq, markers, subjects)
        return reading.joined({path: _read(reading, path) for path in found})
    except InputError as error:  # the remedy is an argument here
        raise InputError(re.sub(r"(?<!\S)--([a-z]+)( HZ)?", r"\1=…", str(error))) from error


def _read(reading: TrialReader, path: Path) -> Trials:
    with error_context(path):
        recording = reading.opened(path)
        trials = reading.trials_of(path, recording)
    expected = recording.named(
        ChannelType.CLOCK, ChannelType.MARKER, ChannelType.TRIAL, ChannelType.EOG
    )
    if not reading.channels and (others := recording.left_out([*recording.eeg, *expected])):
        recording.note(
            f"left out {format_count(len(others), 'channel')}: {describe_excluded(others)}."
        )
    return trials
