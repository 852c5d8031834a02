"""``fit`` for EEG."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from physioprior.commands.eyes import eye_warning
from physioprior.commands.file_loop import FileLoop, check_outputs
from physioprior.commands.in_use import signature
from physioprior.commands.validation import cross_validate
from physioprior.console import say, say_notes, show
from physioprior.errors import (
    AlreadyReported,
    FlatChannels,
    InputError,
    check_number,
    collected_notes,
    concerning,
    listing,
)
from physioprior.files.cut import Cut
from physioprior.files.recording import Continuous
from physioprior.files.trials.cues import describe_events
from physioprior.files.trials.cutting import matched, reasons
from physioprior.files.trials.labelled import join
from physioprior.files.trials.reading import Reading
from physioprior.files.trials.unlabelled import unlabelled_trials
from physioprior.learning.checks import encode_labels
from physioprior.signals.electrodes import near_eyes, standard_names
from physioprior.signals.identifiers import ANYONE
from physioprior.signals.trials import Trials
from physioprior.study import Model


@dataclass(frozen=True)
class FitOptions:
    """The choices of one ``fit`` command."""

    reading: Reading
    target: Sequence[Path]
    folds: int
    budget: str
    seed: int
    device: str
    out: Path


def fit(row: Model, options: FitOptions) -> None:
    estimator = row.checked(options.budget, options.seed, options.device)
    reading = options.reading
    if options.folds:
        check_number("--folds", options.folds, 2, whole=True)
    check_outputs([options.out], [*reading.files, *options.target])
    loop, reader = FileLoop(), _Reader(reading)
    files = dict(loop.each(reading.files, reader.read))
    if not files:
        raise AlreadyReported
    with collected_notes() as notes:
        data = _training_data(reading.joined(files), options)
        assert data.labels is not None
        events = reading.cut.events or {name: name for name in sorted(set(data.labels.tolist()))}
        tmax = reader.tmin + data.shape[2] / data.sfreq
        cut = Cut(None if reading.labels else events, reader.tmin, tmax)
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
        return clone(estimator).fit(train.unlabelled(), train.labels, **extras)

    with collected_notes(without=FlatChannels) as notes:
        model = fitted(data, target)
        model._recording = vars(cut) | ({"markers": reading.markers} if reading.markers else {})
        seen = (own.pick(data.ch_names or ()).signals[0] for own in files.values())
        model._recording["learned_from"] = [signature(trial) for trial in seen]
        model.save(options.out)
    say_notes(notes)
    show(f"Model: {options.out}")
    if options.folds:
        for line in cross_validate(data, fitted, options.folds, windows=bool(reading.labels)):
            show(line)
    if warning := eye_warning(
        reader.with_eyes(data), model.get_params(), windows=bool(reading.labels)
    ):
        say(warning)
    if options.budget == "smoke":
        say("Smoke budget: this checks the wiring only, and the model is not fit for use.")
    loop.finish()


class _Reader:
    """Reads the files, says what is in them, and keeps what the model must know about their cut."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._channels, self.tmin = reading, "", 0.0
        self._frontal: dict[Path, Trials] = {}

    def read(self, path: Path) -> Trials:
        reading = self._reading
        recording = reading.opened(path)
        trials = reading.trials_of(path, recording)
        if reading.channels and (frontal := near_eyes(standard_names(recording.eeg))):
            with collected_notes(), suppress(InputError):
                self._frontal[path] = replace(reading, channels=frontal).trials_of(path, recording)
        is_sliding = reading.labels and isinstance(recording, Continuous)
        self.tmin = 0.0 if is_sliding else recording.window(reading.cut)[0] / recording.sfreq

        show(f"{path}: {recording.sfreq:g} Hz. Events: {describe_events(recording) or 'none'}.")
        used = matched(recording, reading.channels) if reading.channels else recording.eeg
        channels = f"  EEG channels: {listing(trials.ch_names or (), 128)}."
        if others := recording.left_out(used):
            channels += f" Left out: {reasons(others)}; {len(others)} in all."
        if channels != self._channels:
            show(channels)
        self._channels = channels
        return trials

    def with_eyes(self, data: Trials) -> Trials:
        """``data``, or the same trials on the frontal electrodes that ``--channels`` left out."""
        if self._frontal:
            with collected_notes(), suppress(InputError):
                frontal = self._reading.joined(self._frontal)
                self._reading.check_learnable(frontal)
                return frontal
        return data


def _training_data(data: Trials, options: FitOptions) -> Trials:
    assert data.subjects is not None
    assert data.sessions is not None
    options.reading.check_learnable(data)
    encode_labels(data.labels, len(data))
    if not options.target:
        return data
    # Adapting to one person implies that the files are of others.
    people = np.where(data.subjects == ANYONE, np.char.add("file ", data.sessions), data.subjects)
    return replace(data, subjects=people)


def _target(options: FitOptions, cut: Cut, data: Trials) -> Trials | None:
    files = {}
    for path in options.target:
        with concerning(path):
            recording = options.reading.opened(path).without_absent_markers()
            files[path] = unlabelled_trials(
                recording, cut, data.ch_names or (), strict=False, to_learn=True
            ).trials
    return join(files) if files else None
