"""Deciding whether a model is for a file's subject, and calibrating it if it is not."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError, collect_warnings, format_count
from physioprior.cli.shared.class_balance import class_counts, describe_counts, is_balanced
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.cli.shared.screening import screen_trials
from physioprior.io.recording import Recording
from physioprior.io.subjects import stated_subjects, subject_folder, subject_in_path
from physioprior.io.trials.cues import MIN_TRIALS_PER_CLASS
from physioprior.io.trials.unlabelled import TrialWindows, find_windows
from physioprior.models.eeg import EEGClassifier
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, subject_digest

_MAX_CALIBRATION_VALUES = 2**24  # 400 trials of 64 channels and 640 samples


def folder_digests(paths: Sequence[Path]) -> list[str] | None:
    """The digests of the parent and the name of the subject's folder, if all paths share one."""
    folders = {subject_folder(path) for path in paths}
    if len(folders) != 1 or (folder := folders.pop()) is None:
        return None
    return [subject_digest(folder.absolute().parent), subject_digest(folder.name)]


class SubjectMatcher:
    """Finds the subject of each file, and the model to apply to it."""

    def __init__(
        self, loaded: LoadedModel, files: Sequence[Path], given: Sequence[str] | None
    ) -> None:
        self._model = loaded.model
        self._parent_digest, self._folder_digest = loaded.model._recording_config.folder or ("", "")
        self._remedy = calibrate_command(loaded)
        names = stated_subjects(given, len(files)) if given else map(self._find_subject, files)
        self.subjects = dict(zip(files, names, strict=True))

    def _find_subject(self, path: Path) -> str:
        """A sibling of the folder of the model's subject counts as naming another subject."""
        subject = subject_in_path(path)
        folder = self._sibling_folder(path) if subject == UNKNOWN_SUBJECT else None
        return folder or subject

    def _sibling_folder(self, path: Path) -> str | None:
        if (folder := subject_folder(path)) is None:
            return None
        is_sibling = subject_digest(folder.absolute().parent) == self._parent_digest
        is_known = subject_digest(folder.name) in self._model._subjects
        return folder.name if is_sibling or is_known else None

    def model_for(
        self, path: Path, windows: TrialWindows, is_sliding: bool
    ) -> EEGClassifier | None:
        """Return the model, or a copy calibrated on the file's cued trials without their labels.

        It is None if it needs that calibration, and bad electrodes prevent it.
        """
        recording, cued = windows.recording, windows
        cause = self._find_mismatch(path, recording)
        if cause is None:
            return self._model
        if is_sliding:
            with collect_warnings():
                cued = find_windows(recording, windows.epoch_spec, windows.channels, strict=False)
        counts = class_counts(cued.cues.names, cued.epoch_spec, self._model.classes_.tolist())
        if not (counts and is_balanced(counts) and min(counts.values()) >= MIN_TRIALS_PER_CLASS):
            raise InputError(self._refusal_message(cause, counts))
        with collect_warnings():  # the predictions repeat these notes
            trials = replace(cued.sample(_MAX_CALIBRATION_VALUES), subjects=None)
        try:
            trials = screen_trials(trials, self._model, has_labels=False)
        except InputError:
            recording.note(f"the model {cause}, and bad electrodes prevent calibrating it here.")
            return None
        with collect_warnings():
            model = self._model._for_new_subject(trials)
        recording.note(
            f"the model {cause}, so it was calibrated on {format_count(len(trials), 'trial')} of "
            "this file, without their labels."
        )
        return model

    def _find_mismatch(self, path: Path, recording: Recording) -> str | None:
        """Why the model cannot be applied as it is, or None if it can."""
        model_subjects, subject = self._model._subjects, self.subjects[path]
        digest = subject_digest(subject)
        is_same_folder = model_subjects == (UNKNOWN_SUBJECT,) and digest == self._folder_digest
        if digest in model_subjects or is_same_folder:
            return None
        if self._model._needs_calibration:
            return "is not calibrated"
        if not model_subjects:
            return None
        if subject == UNKNOWN_SUBJECT and len(model_subjects) > 1:
            return "is for several people, and the path names none of them"
        if subject != UNKNOWN_SUBJECT:
            has_several = len(set(self.subjects.values()) - {UNKNOWN_SUBJECT}) > 1
            is_model_named = UNKNOWN_SUBJECT not in model_subjects
            if is_model_named or has_several or subject == self._sibling_folder(path):
                return f"is not for subject {subject}"
        recording.note(
            "the model is for one person, and the paths do not tell whether this file is theirs. "
            "It is taken to be. Calibrate the model for anyone else."
        )
        return None

    def _refusal_message(self, cause: str, counts: Mapping[str, int]) -> str:
        evidence = "its events show no classes"
        if counts:
            evidence = f"its trials are {describe_counts(counts)}"
        hint = "" if self._model._needs_calibration else " If it is theirs, say so with --subjects."
        return (
            f"The model {cause}. It cannot be calibrated on this file without labels: that takes "
            f"{MIN_TRIALS_PER_CLASS} or more trials of each class, about equally often, and "
            f"{evidence}.{hint} Calibrate it on a recording of this person: {self._remedy}"
        )


def calibrate_command(loaded: LoadedModel) -> str:
    """An example command line that calibrates the model for a new person."""
    classes = [str(label) for label in loaded.model.classes_]
    if loaded.has_class_per_file:
        words = [*(f"FILE{n}" for n in range(1, len(classes) + 1)), "--labels", ",".join(classes)]
    else:
        cues = (f"CUE{number}={label}" for number, label in enumerate(classes, start=1))
        words = ["FILE", "--events", ",".join(cues)]
    return shlex.join([loaded.program, "calibrate", *words, "--model", str(loaded.args.model)])
