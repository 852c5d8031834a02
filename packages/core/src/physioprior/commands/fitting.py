"""``fit`` for EEG."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from physioprior.commands.file_loop import FileLoop, check_outputs
from physioprior.commands.validation import cross_validate
from physioprior.console import say, say_notes, show
from physioprior.errors import (
    AlreadyReported,
    InputError,
    check_number,
    collected_notes,
    concerning,
    listing,
)
from physioprior.files.cut import Cut
from physioprior.files.cutting import (
    cut_trials,
    describe_events,
    find_cues,
    no_cues,
    without_conflicts,
)
from physioprior.files.labelled import join, owned
from physioprior.files.opening import open_recording
from physioprior.files.unlabelled import ANYONE, all_windows, person, unlabelled_trials
from physioprior.learning.checks import encode_labels
from physioprior.signals.electrodes import in_scalp_order
from physioprior.signals.trials import Trials
from physioprior.study import Model

_FEWEST = 3  # trials of a class


@dataclass(frozen=True)
class FitOptions:
    """The choices of one ``fit`` command."""

    files: Sequence[Path]
    cut: Cut
    labels: Sequence[str] | None
    channels: Sequence[str] | None
    sfreq: float | None
    target: Path | None
    folds: int
    budget: str
    seed: int
    device: str
    out: Path


def fit(row: Model, options: FitOptions) -> None:
    estimator = row.checked(options.budget, options.seed, options.device)
    _check(options)
    loop, reader = FileLoop(), _Reader(options)
    files = dict(loop.each(options.files, reader.read))
    if not files:
        raise AlreadyReported
    with collected_notes() as notes:
        data = _training_data(files, options)
        assert data.labels is not None
        cut = Cut(
            reader.events_of(set(data.labels)),
            reader.tmin,
            reader.tmin + data.shape[2] / data.sfreq,
        )
        target = _target(options, cut, data)
    say_notes(notes)
    classes = listing(f"{count} {label}" for label, count in sorted(Counter(data.labels).items()))
    show(f"Fitting {row.name} on {data.describe()}: {classes}.")

    def fitted(train: Trials, new: Trials | None) -> Any:
        extras: dict[str, Any] = {}
        if has_fit_parameter(estimator, "groups"):
            extras["groups"] = train.subjects
        if target is not None:
            extras["X_target"] = new
        elif options.labels and estimator._centres_each_call:
            extras["X_target"] = train.unlabelled()  # a file of one class is no one's average
        return clone(estimator).fit(train.unlabelled(), train.labels, **extras)

    with collected_notes() as notes:
        model = fitted(data, target)
        model._recording = vars(cut)
        model.save(options.out)
    say_notes(notes)
    show(f"Model: {options.out}")
    if options.folds:
        for line in cross_validate(data, fitted, options.folds, windows=bool(options.labels)):
            show(line)
    if options.budget == "smoke":
        say("Smoke budget: this checks the wiring only, and the model is not fit for use.")
    loop.finish()


def _check(options: FitOptions) -> None:
    if options.folds:
        check_number("--folds", options.folds, 2, whole=True)
    if options.labels and options.cut.events:
        raise InputError(
            "--labels gives a whole file one class, and --events its trials. Give one."
        )
    if options.labels and len(options.labels) != len(options.files):
        raise InputError(
            f"--labels has {len(options.labels)} classes for {len(options.files)} files. Give one "
            "for each file, in their order."
        )
    check_outputs([options.out], [*options.files, options.target])


class _Reader:
    """Reads the files, says what is in them, and keeps what the model must know about their cut."""

    def __init__(self, options: FitOptions) -> None:
        self._options, self._channels, self.tmin = options, "", 0.0
        self._classes = dict(zip(options.files, options.labels or (), strict=False))

    def events_of(self, classes: set[str]) -> Mapping[str, str] | None:
        if self._options.labels:
            return None
        return self._options.cut.events or {name: name for name in sorted(classes)}

    def read(self, path: Path) -> Trials:
        options = self._options
        recording = open_recording(path, options.sfreq)
        if options.labels:
            cues, offset, length = all_windows(recording, options.cut, None)
            cues = replace(cues, names=[self._classes[path]] * len(cues.names))
        elif found := find_cues(recording, options.cut):
            cues = without_conflicts(found, recording)
            offset, length = recording.window(options.cut)
        else:
            raise no_cues(recording, options.cut)
        trials = cut_trials(recording, cues, offset, length, options.channels or ()).trials
        trials = owned(trials, person(path), str(options.files.index(path) + 1))
        self.tmin = offset / recording.sfreq

        show(f"{path}: {recording.sfreq:g} Hz. Events: {describe_events(recording) or 'none'}.")
        channels = f"  EEG channels: {listing(trials.ch_names or (), 128)}."
        channels += f" Left out: {listing(recording.others)}." * bool(recording.others)
        if channels != self._channels:
            show(channels)
        self._channels = channels
        return trials


def _training_data(files: Mapping[Path, Trials], options: FitOptions) -> Trials:
    data = join(files)
    data = data.pick(in_scalp_order(data.ch_names or ()))
    assert data.labels is not None
    assert data.subjects is not None
    assert data.sessions is not None
    if options.target is not None:  # adapting to one person implies that the files are of others
        people = np.where(
            data.subjects == ANYONE, np.char.add("file ", data.sessions), data.subjects
        )
        data = replace(data, subjects=people)
    labels = data.labels
    assert labels is not None
    counts = Counter[str](labels.tolist())
    wanted = dict.fromkeys((options.cut.events or {}).values(), 0) | counts
    rare = [label for label, count in wanted.items() if count < _FEWEST]
    if rare and (options.cut.events or options.labels or len(wanted) - len(rare) < 2):
        have = listing(f"{wanted[label]} of {label}" for label in rare)
        raise InputError(
            f"A class needs {_FEWEST} trials, and there are {have}. Check the names in --events, "
            "or add recordings."
        )
    if rare:
        warnings.warn(f"Left out events that are too rare to learn: {listing(rare)}.", stacklevel=2)
    data = data[~np.isin(labels, rare)]
    encode_labels(data.labels, len(data))
    return data


def _target(options: FitOptions, cut: Cut, data: Trials) -> Trials | None:
    if options.target is None:
        return None
    with concerning(options.target):
        recording = open_recording(options.target, options.sfreq)
        return unlabelled_trials(recording, cut, data.ch_names or (), strict=False).trials
