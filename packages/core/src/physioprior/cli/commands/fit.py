"""``fit``: training an EEG model on the user's recordings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from physioprior._utils.console import log, log_warnings, show
from physioprior._utils.errors import (
    FlatChannelsWarning,
    InputError,
    check_number,
    error_context,
    format_list,
)
from physioprior.cli.arguments import FitArgs
from physioprior.cli.flags import MODEL_FILE
from physioprior.cli.shared.class_balance import balance_files, class_counts, describe_labels
from physioprior.cli.shared.cross_validation import cross_validate
from physioprior.cli.shared.loaded_model import trial_digests
from physioprior.cli.shared.screening import screen_trials
from physioprior.cli.shared.subject_matching import folder_digests
from physioprior.cli.shared.training_files import TrainingFiles, make_reader
from physioprior.evaluation.duplicates import drop_duplicate_trials
from physioprior.io.bids import expand_folders
from physioprior.io.epoch_spec import EpochSpec
from physioprior.io.subjects import describe_subjects, find_subjects
from physioprior.io.trials.labelled import join_files, with_subject
from physioprior.io.trials.reader import TrialReader
from physioprior.io.trials.unlabelled import find_windows
from physioprior.models.checks import encode_labels
from physioprior.models.outputs import ModelOutput
from physioprior.models.recording_config import RecordingConfig
from physioprior.signals.arrays import Float64Array
from physioprior.signals.identifiers import UNKNOWN_SUBJECT
from physioprior.signals.trials import Trials
from physioprior.studies.declarations import Model

_IF_UNBALANCED = "Give another recording, or use calibrate with its labels."


def fit(model_spec: Model, args: FitArgs) -> None:
    reader, target_files = make_reader(args), expand_folders(args.target or [])
    estimator = model_spec.make_checked_estimator(args.budget, args.seed, args.device)
    if args.folds:
        check_number("--folds", args.folds, 2, whole=True)
    output = ModelOutput(args.out, MODEL_FILE, args.overwrite)
    output.check([*reader.files, *target_files])

    # All paths are examined together, since a folder names a subject only if other folders differ.
    subjects = find_subjects([*reader.files, *target_files], args.labels or ())
    n_files = len(reader.files)
    reader = replace(reader, subjects=args.subjects or subjects[:n_files])
    target_subjects = dict(zip(target_files, subjects[n_files:], strict=True))

    source = TrainingFiles(reader)
    files = source.read()
    show(describe_subjects(list(files), [reader.subject_of[path] for path in files]))
    with log_warnings():
        data = drop_duplicate_trials(reader.join(files))
        data = screen_trials(data, None)
    reader.check_learnable(data)
    assert data.labels is not None
    classes = encode_labels(data.labels, len(data))[0].tolist()
    events = None if args.labels else args.events or {name: name for name in classes}
    config = source.updated_config(RecordingConfig(), events, data)
    with log_warnings():
        spec = EpochSpec(events, config.tmin, config.tmax)
        target = (
            _read_target(target_subjects, reader, spec, data, estimator) if target_files else None
        )

    show(f"Fitting {model_spec.name} on {data.describe()}: {describe_labels(data.labels)}.")
    with log_warnings(ignore=FlatChannelsWarning):
        model = _fit_clone(estimator, data, target)
    personal_files = target_files
    if target is None and not args.labels and set(reader.subject_of.values()) == {UNKNOWN_SUBJECT}:
        # No path names a subject, so the model is assumed to be for one person.
        model._subjects, personal_files = (UNKNOWN_SUBJECT,), list(files)
    model._recording_config = replace(
        config,
        folder=folder_digests(personal_files),
        learned_from=trial_digests(files.values(), data.ch_names or ()),
        budget=args.budget,
    )
    output.write(model)

    def fit_fold(train: Trials, unlabelled: Trials | None) -> Any:
        """Fit as the model will be used: adapted to a target, calibrated, or as it is."""
        if target is not None or unlabelled is None:
            return _fit_clone(estimator, train, unlabelled)
        return _PerSubjectModels(_fit_clone(estimator, train, None), unlabelled)

    def set_temperature(temperature: float) -> None:
        model._temperature = temperature
        model.save(output.path)

    if args.folds:
        adapts = target is not None or model._needs_calibration
        for line in cross_validate(
            data, fit_fold, args.folds, adapts=adapts, set_temperature=set_temperature
        ):
            show(line)
    if args.budget == "smoke":
        log("Smoke budget: this checks the wiring only, and the model is not fit for use.")
    source.loop.finish()


def _fit_clone(estimator: Any, train: Trials, target: Trials | None) -> Any:
    assert train.subjects is not None
    assert train.sessions is not None
    fit_params: dict[str, Any] = {}
    if target is not None:
        # Adapting to a new person implies that each unnamed file is of another person.
        file_names = np.char.add("file ", train.sessions)
        subjects = np.where(train.subjects == UNKNOWN_SUBJECT, file_names, train.subjects)
        train = replace(train, subjects=subjects)
        fit_params["X_target"] = target
    if has_fit_parameter(estimator, "groups"):
        fit_params["groups"] = train.subjects
    return clone(estimator).fit(train.unlabelled(), train.labels, **fit_params)


class _PerSubjectModels:
    """A fold's model, calibrated without labels for each subject in ``unlabelled``."""

    def __init__(self, model: Any, unlabelled: Trials) -> None:
        assert unlabelled.subjects is not None
        self.classes_ = model.classes_
        self._models = {
            subject: model.calibrate(unlabelled[unlabelled.subjects == subject])
            for subject in np.unique(unlabelled.subjects)
        }

    def predict_proba(self, trials: Trials) -> Float64Array:
        assert trials.subjects is not None
        probabilities = np.empty((len(trials), len(self.classes_)))
        for subject in np.unique(trials.subjects):
            rows = trials.subjects == subject
            probabilities[rows] = self._models[subject].predict_proba(trials[rows])
        return probabilities

    def predict(self, trials: Trials) -> NDArray[Any]:
        return self.classes_[self.predict_proba(trials).argmax(axis=1)]


def _read_target(
    subjects: Mapping[Path, str], reader: TrialReader, spec: EpochSpec, data: Trials, estimator: Any
) -> Trials:
    """Read the unlabelled trials to adapt to. Their events serve only to check class balance."""
    assert data.labels is not None
    assert data.subjects is not None
    if all(len(set(data.labels[data.subjects == name])) == 1 for name in set(data.subjects)):
        raise InputError(
            "Each person has one class, so adapting to a person would remove their class. Leave "
            "--target out."
        )
    classes, channels = np.unique(data.labels).tolist(), data.ch_names or ()
    target: dict[Path, Trials] = {}
    for subject in dict.fromkeys(subjects.values()):
        files, cues = {}, list[str]()
        for path in (path for path in subjects if subjects[path] == subject):
            with error_context(path):
                recording = reader.open(path).ignore_absent_markers()
                windows = find_windows(recording, spec, channels, strict=False, drop_bad_spans=True)
                epochs = windows.read_all()
            files[path] = with_subject(epochs.trials, subject, "1")
            cues += epochs.cues.names
        with error_context(f"--target {format_list(files, 3)}"):
            counts = class_counts(cues, spec, classes)
            target |= balance_files(files, counts, classes, bool(reader.labels), _IF_UNBALANCED)
    with error_context("--target"):
        return screen_trials(join_files(target), estimator, has_labels=False)
