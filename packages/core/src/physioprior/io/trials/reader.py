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

from physioprior._utils.errors import InputError, concerning, counted, listing
from physioprior.io.bids import with_folders_opened
from physioprior.io.channels import Kind
from physioprior.io.epoch_spec import Cut, event_map
from physioprior.io.opening import open_recording
from physioprior.io.recording import Recording
from physioprior.io.subjects import find_subjects
from physioprior.io.trials.cues import FEWEST
from physioprior.io.trials.epoching import reasons
from physioprior.io.trials.labelled import cued_trials, join, owned, sound_trials
from physioprior.io.trials.unlabelled import all_windows
from physioprior.signals.electrodes import in_scalp_order
from physioprior.signals.trials import Trials

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class Reading:
    """What to read of which files. ``labels`` give each a class of its own, in place of events."""

    files: Sequence[Path]
    cut: Cut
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
            trials = sound_trials(recording, self.cut, cues, window[0], window[1], channels)
        else:
            trials = cued_trials(recording, self.cut, channels)
        return owned(trials, self.subject_of[path], str(number + 1))

    def joined(self, files: Mapping[Path, Trials]) -> Trials:
        """Events that nobody asked for and that are too rare to learn are left out."""
        data = join(files)
        data = data.pick(in_scalp_order(data.ch_names or ()))
        assert data.labels is not None
        counts = Counter[str](data.labels.tolist())
        rare = {label: count for label, count in counts.items() if count < FEWEST}
        if not rare or self.cut.events or self.labels or len(counts) - len(rare) < 2:
            return data
        warnings.warn(
            f"Left out {counted(sum(rare.values()), 'trial')} of events that are too rare to "
            f"learn: {listing(rare)}.",
            stacklevel=2,
        )
        return data[~np.isin(data.labels, list(rare))]

    def check_learnable(self, data: Trials) -> None:
        assert data.labels is not None
        counts = dict.fromkeys((self.cut.events or {}).values(), 0) | Counter(data.labels.tolist())
        if rare := [f"{count} of {label}" for label, count in counts.items() if count < FEWEST]:
            raise InputError(
                f"A class needs {FEWEST} trials, and there are {listing(rare)}. Check the names in "
                "--events, or add recordings."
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
    found = with_folders_opened([Path(path) for path in paths])
    try:
        cut = Cut(events or None, tmin, tmax)
        reading = Reading(found, cut, labels, channels, sfreq, markers, subjects)
        return reading.joined({path: _read(reading, path) for path in found})
    except InputError as error:  # the remedy is an argument here
        raise InputError(re.sub(r"(?<!\S)--([a-z]+)( HZ)?", r"\1=…", str(error))) from error


def _read(reading: Reading, path: Path) -> Trials:
    with concerning(path):
        recording = reading.opened(path)
        trials = reading.trials_of(path, recording)
    expected = recording.named(Kind.CLOCK, Kind.MARKER, Kind.TRIAL, Kind.EOG)
    if not reading.channels and (others := recording.left_out([*recording.eeg, *expected])):
        recording.note(f"left out {counted(len(others), 'channel')}: {reasons(others)}.")
    return trials
