"""``fit`` for EEG."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from physioprior._utils.console import say, say_notes, show
from physioprior._utils.errors import (
    FlatChannelsWarning,
    InputError,
    check_number,
    collect_warnings,
    error_context,
    format_list,
)
from physioprior.cli.shared.class_balance import (
    check_balance,
    class_counts,
    describe_counts,
    equalise_window_counts,
)
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.cli.shared.loaded_model import trial_digests
from physioprior.cli.shared.subject_matching import folder_digests
from physioprior.cli.shared.training_files import FileTrials, TrainingFiles
from physioprior.evaluation.duplicates import drop_duplicate_trials
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.recording import ContinuousRecording
from physioprior.io.subjects import describe_subjects, find_subjects
from physioprior.io.trials.cues import describe_events
from physioprior.io.trials.epoching import describe_excluded, match_channels
from physioprior.io.trials.labelled import join_files, with_subject
from physioprior.io.trials.reader import TrialReader
from physioprior.io.trials.unlabelled import find_windows
from physioprior.models.checks import encode_labels
from physioprior.models.outputs import ModelOutput
from physioprior.models.recording_config import RecordingConfig
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import Model


@dataclass(frozen=True)
class FitOptions:
    """The choices of one ``fit`` command."""

    reading: TrialReader
    target: Sequence[Path]
    folds: int
    budget: str
    seed: int
    device: str
    out: ModelOutput


def fit(row: Model, options: FitOptions) -> None:
    estimator = row.checked(options.budget, options.seed, options.device)
    reading = options.reading
    if options.folds:
        check_number("--folds", options.folds, 2, whole=True)
    options.out.check([*reading.files, *options.target])
    reading, target_subjects = _with_subjects(reading, options.target)
    training = TrainingFiles(reading, partial(_read, reading, []))
    files = training.trials
    show(describe_subjects(list(files), [reading.subject_of[path] for path in files]))
    with collect_warnings() as notes:
        data = drop_duplicate_trials(reading.joined(files))
    say_notes(notes)
    reading.check_learnable(data)
    classes = encode_labels(data.labels, len(data))[0].tolist()
    events = reading.cut.events or {name: name for name in classes}
    config = training.config(RecordingConfig(), None if reading.labels else events, data)
    cut = EpochSpec(config.events, config.tmin, config.tmax)
    with collect_warnings() as notes:
        target = _target(target_subjects, reading, cut, data) if options.target else None
    say_notes(notes)
    assert data.labels is not None
    counts = Counter[str](data.labels.tolist())
    show(f"Fitting {row.name} on {data.describe()}: {describe_counts(counts)}.")

    with collect_warnings(without=FlatChannelsWarning) as notes:
        model = _fitted(estimator, data, target)
    say_notes(notes)
    personal_files = options.target
    if (
        target is None
        and not reading.labels
        and set(reading.subject_of.values()) == {UNKNOWN_SUBJECT}
    ):
        # Nothing shows that it learned from several people, or that it suits another.
        model._subjects, personal_files = (UNKNOWN_SUBJECT,), list(files)
    model._recording = replace(
        config,
        folder=folder_digests(personal_files),
        learned_from=trial_digests(files.values(), data.ch_names or ()),
        budget=options.budget,
    )
    options.out.write(model)

    def fit_fold(train: Trials, unlabelled: Trials | None) -> Any:
        """As the user gets it: with a target, or calibrated for each new person, or as it is."""
        if target is not None or unlabelled is None:
            return _fitted(estimator, train, unlabelled)
        return _CalibratedForEach(_fitted(estimator, train, None), unlabelled)

    if options.folds:
        adapts = target is not None or model._needs_calibration
        for line in cross_validate(data, fit_fold, options.folds, adapts=adapts):
            show(line)
    if options.budget == "smoke":
        say("Smoke budget: this checks the wiring only, and the model is not fit for use.")
    training.loop.finish()


def _fitted(estimator: Any, train: Trials, target: Trials | None) -> Any:
    assert train.subjects is not None
    assert train.sessions is not None
    extras: dict[str, Any] = {}
    if target is not None:
        # Adapting to one person implies that the files are of others.
        files = np.char.add("file ", train.sessions)
        train = replace(
            train, subjects=np.where(train.subjects == UNKNOWN_SUBJECT, files, train.subjects)
        )
        extras["X_target"] = target
    if has_fit_parameter(estimator, "groups"):
        extras["groups"] = train.subjects
    return clone(estimator).fit(train.unlabelled(), train.labels, **extras)


class _CalibratedForEach:
    """A fold's model, calibrated without labels for each person in ``unlabelled``."""

    def __init__(self, model: Any, unlabelled: Trials) -> None:
        assert unlabelled.subjects is not None
        self._classes = model.classes_
        self._models = {
            subject: model.calibrate(unlabelled[unlabelled.subjects == subject])
            for subject in np.unique(unlabelled.subjects)
        }

    def predict(self, trials: Trials) -> NDArray[Any]:
        assert trials.subjects is not None
        predicted = np.empty(len(trials), self._classes.dtype)
        for subject in np.unique(trials.subjects):
            rows = trials.subjects == subject
            predicted[rows] = self._models[subject].predict(trials[rows])
        return predicted


def _read(reading: TrialReader, shown: list[str], path: Path) -> FileTrials:
    """It says what is in the file. Its channels are shown only if they differ from the last."""
    recording = reading.opened(path)
    trials = reading.trials_of(path, recording)
    is_sliding = reading.labels and isinstance(recording, ContinuousRecording)
    tmin = 0.0 if is_sliding else recording.window(reading.cut)[0] / recording.sfreq

    show(f"{path}: {recording.sfreq:g} Hz. Events: {describe_events(recording) or 'none'}.")
    used = match_channels(recording, reading.channels) if reading.channels else recording.eeg
    channels = f"  EEG channels: {format_list(trials.ch_names or (), 128)}."
    if others := recording.left_out(used):
        channels += f" Left out: {describe_excluded(others)}; {len(others)} in all."
    if shown[-1:] != [channels]:
        show(channels)
        shown.append(channels)
    return FileTrials(recording, trials, tmin)


def _with_subjects(
    reading: TrialReader, target: Sequence[Path]
) -> tuple[TrialReader, dict[Path, str]]:
    """The files and the target are named together, since folders name people only by differing."""
    found = find_subjects([*reading.files, *target], reading.labels or ())
    count = len(reading.files)
    named = replace(reading, subjects=reading.subjects or found[:count])
    return named, dict(zip(target, found[count:], strict=True))


def _target(
    subjects: Mapping[Path, str], reading: TrialReader, cut: EpochSpec, data: Trials
) -> Trials:
    """The unlabelled trials to adapt to. Their events only show whether that is sound."""
    assert data.labels is not None
    assert data.subjects is not None
    classes, people = np.unique(data.labels).tolist(), set(data.subjects)
    if all(len(set(data.labels[data.subjects == person])) == 1 for person in people):
        raise InputError(
            "Each person has one class, so adapting to a person would remove their class. Leave "
            "--target out."
        )
    target: dict[Path, Trials] = {}
    for subject in dict.fromkeys(subjects.values()):
        files, cues = {}, list[str]()
        for path in (path for path in subjects if subjects[path] == subject):
            with error_context(path):
                recording = reading.opened(path).without_absent_markers()
                channels = data.ch_names or ()
                found = find_windows(recording, cut, channels, strict=False, to_learn=True).whole()
            files[path] = with_subject(found.trials, subject, "1")
            cues += found.cues.names
        with error_context(f"--target {format_list(files, 3)}"):
            counts = class_counts(cues, cut, classes)
            check_balance(counts, "Give another recording, or use calibrate with its labels.")
            target |= (
                equalise_window_counts(files, len(classes))
                if reading.labels and not counts
                else files
            )
    return join_files(target)
