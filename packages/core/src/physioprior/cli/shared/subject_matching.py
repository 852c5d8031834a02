"""Whom a model is for, and what ``predict`` applies to a file of someone else."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from physioprior._utils.errors import InputError, collect_warnings, format_count
from physioprior.cli.shared.class_balance import class_counts, describe_counts, is_balanced
from physioprior.cli.shared.loaded_model import LoadedModel
from physioprior.io.recording import Recording
from physioprior.io.subjects import stated_subjects, subject_folder, subject_in_path
from physioprior.io.trials.cues import FEWEST
from physioprior.io.trials.unlabelled import TrialWindows, find_windows
from physioprior.models.eeg import EEGClassifier
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, subject_digest

_MOST_VALUES = 2**24  # to calibrate on: 400 trials of 64 channels and 640 samples


def folder_digests(paths: Sequence[Path]) -> list[str] | None:
    """For a model file: digests of its person's folder and of the one above, if there is one."""
    folders = {subject_folder(path) for path in paths}
    if len(folders) != 1 or (folder := folders.pop()) is None:
        return None
    return [subject_digest(folder.absolute().parent), subject_digest(folder.name)]


class SubjectMatcher:
    """Whose each of a command's files is, and whether the model is theirs."""

    def __init__(
        self, use: LoadedModel, files: Sequence[Path], stated: Sequence[str] | None
    ) -> None:
        self._model = use.model
        self._parent, self._folder = use.model._recording.folder or ("", "")
        self._remedy = calibrate_command(use)
        names = stated_subjects(stated, len(files)) if stated else map(self._subject_in, files)
        self.subjects = dict(zip(files, names, strict=True))

    def _subject_in(self, path: Path) -> str:
        """A folder beside that of the model's person is another person's."""
        subject = subject_in_path(path)
        folder = self._sibling_folder(path) if subject == UNKNOWN_SUBJECT else None
        return folder or subject

    def _sibling_folder(self, path: Path) -> str | None:
        if (folder := subject_folder(path)) is None:
            return None
        is_sibling = subject_digest(folder.absolute().parent) == self._parent
        is_known = subject_digest(folder.name) in self._model._subjects
        return folder.name if is_sibling or is_known else None

    def model_for(self, path: Path, windows: TrialWindows, slides: bool) -> EEGClassifier:
        """The model itself, or one calibrated on the file's cued trials without their labels."""
        recording, cued = windows.recording, windows
        cause = self._mismatch(path, recording)
        if cause is None:
            return self._model
        if slides:
            with collect_warnings():
                cued = find_windows(recording, windows.cut, windows.channels, strict=False)
        counts = class_counts(cued.cues.names, cued.cut, self._model.classes_.tolist())
        if not (counts and is_balanced(counts) and min(counts.values()) >= FEWEST):
            raise InputError(self._refusal(cause, counts))
        with collect_warnings():  # the predictions repeat these notes
            trials = cued.sample(_MOST_VALUES)
            model = self._model._adapted_to(replace(trials, subjects=None))
        recording.note(
            f"the model {cause}, so it was calibrated on {format_count(len(trials), 'trial')} of "
            "this file, without their labels."
        )
        return model

    def _mismatch(self, path: Path, recording: Recording) -> str | None:
        """Why the model cannot be applied as it is."""
        owners, subject = self._model._subjects, self.subjects[path]
        digest = subject_digest(subject)
        if digest in owners or (owners == (UNKNOWN_SUBJECT,) and digest == self._folder):
            return None
        if self._model._needs_calibration:
            return "is not calibrated"
        if not owners:
            return None
        if subject == UNKNOWN_SUBJECT and len(owners) > 1:
            return "is for several people, and the path names none of them"
        is_one_of_several = len(set(self.subjects.values()) - {UNKNOWN_SUBJECT}) > 1
        is_other = (
            UNKNOWN_SUBJECT not in owners
            or is_one_of_several
            or subject == self._sibling_folder(path)
        )
        if subject != UNKNOWN_SUBJECT and is_other:
            return f"is not for subject {subject}"
        recording.note(
            "the model is for one person, and the paths do not tell whether this file is theirs. "
            "It is taken to be. Calibrate the model for anyone else."
        )
        return None

    def _refusal(self, cause: str, counts: Mapping[str, int] | None) -> str:
        found = (
            f"its trials are {describe_counts(counts)}" if counts else "its events show no classes"
        )
        theirs = (
            "" if self._model._needs_calibration else " If it is theirs, say so with --subjects."
        )
        return (
            f"The model {cause}. It cannot be calibrated on this file without labels: that takes "
            f"{FEWEST} or more trials of each class, about equally often, and {found}.{theirs} "
            f"Calibrate it on a recording of this person: {self._remedy}"
        )


def calibrate_command(use: LoadedModel) -> str:
    """The command that makes the model fit for a new person."""
    classes = [str(label) for label in use.model.classes_]
    if use.has_class_per_file:
        words = [*(f"FILE{n}" for n in range(1, len(classes) + 1)), "--labels", ",".join(classes)]
    else:
        cues = (f"CUE{number}={label}" for number, label in enumerate(classes, start=1))
        words = ["FILE", "--events", ",".join(cues)]
    return shlex.join([use.command, "calibrate", *words, "--model", use.name])
