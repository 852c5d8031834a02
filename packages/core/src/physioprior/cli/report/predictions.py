"""One file's predictions, and their accuracy in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from physioprior._utils.errors import format_count
from physioprior.evaluation.dependence import find_blocks
from physioprior.evaluation.statistics.chance import Score, permutation_strata
from physioprior.models.tracking.tracker import Decisions
from physioprior.signals.arrays import BoolArray, Float64Array, IndexArray
from physioprior.signals.identifiers import UNKNOWN_SUBJECT

if TYPE_CHECKING:
    from physioprior.cli.report.erd import Desynchronisation


@dataclass(frozen=True, eq=False)
class FilePredictions:
    file: str
    subject: str
    classes: list[str]
    onsets: Float64Array  # (trials,), s
    decisions: Decisions
    truth: IndexArray  # each trial's class index, or −1 if it is unknown
    was_learned: bool  # whether the model was fitted or calibrated on this file's labels
    notes: list[str]
    unit: str  # "trial" or "window"
    independent_share: float  # the step of sliding windows over their length, and at most 1
    has_one_class: bool  # whether the model's recordings each hold a single class
    is_static: bool
    erd: "Desynchronisation | None" = None

    @property
    def is_labelled(self) -> BoolArray:
        return self.truth >= 0

    @property
    def is_decided(self) -> BoolArray:
        return ~np.isnan(self.decisions.probabilities[:, 0])

    @property
    def is_scored(self) -> BoolArray:
        return self.is_labelled & self.is_decided

    @property
    def predicted(self) -> IndexArray:
        """Each trial's class index, or −1 if its decision is withheld."""
        return np.where(self.is_decided, self.decisions.probabilities.argmax(axis=1), -1)

    @property
    def class_masks(self) -> dict[str, BoolArray]:
        """The decided trials of each true class, or of each predicted one if none is labelled."""
        has_labels = self.is_labelled.any()
        indices, prefix = (self.truth, "") if has_labels else (self.predicted, "predicted ")
        indices = np.where(self.is_decided, indices, -1)
        masks = {prefix + name: indices == index for index, name in enumerate(self.classes)}
        return {name: mask for name, mask in masks.items() if mask.any()}


def score_files(files: Sequence[FilePredictions]) -> Score | None:
    """Score the decided trials of the files that the model has not learned from, if any."""
    files = [file for file in files if file.is_scored.any() and not file.was_learned]
    if not files:
        return None
    truth = np.concatenate([file.truth[file.is_scored] for file in files])
    predicted = np.concatenate([file.predicted[file.is_scored] for file in files])
    sessions = np.repeat(np.arange(len(files)), [file.is_scored.sum() for file in files])
    subjects = np.array([file.subject for file in files])[sessions]
    strata = permutation_strata(truth, subjects, sessions, np.zeros_like(sessions))
    people = subjects if len(set(subjects)) > 1 and UNKNOWN_SUBJECT not in subjects else None
    return Score(truth, predicted, find_blocks(truth, subjects, sessions), strata, people)


def describe_accuracy(files: Sequence[FilePredictions]) -> str:
    """Empty if no decided trial has a known class."""
    learned = [file for file in files if file.was_learned and file.is_scored.any()]
    if (score := score_files(files)) is None:
        if not learned:
            return ""
        hits = np.concatenate([(f.truth == f.predicted)[f.is_scored] for f in learned])
        return (
            f"There is no accuracy, since the model has learned from this recording. It fits "
            f"{hits.sum()} of {format_count(len(hits), 'trial')}, which as a score would be too "
            "high."
        )
    n_correct, n_trials = int(np.sum(score.truth == score.predicted)), len(score.truth)
    has_withheld = any((file.is_labelled & ~file.is_decided).any() for file in files)
    noun = "decided trial" if has_withheld else "trial"
    text = f"Accuracy {n_correct / n_trials:.1%}, {n_correct} of {format_count(n_trials, noun)}"
    text += f" ({score.describe_interval()}). "
    text += f"Chance is {score.chance:.1%}." if len(set(score.truth)) > 1 else "All have one class."
    if learned:
        text += (
            f" That leaves out {format_count(len(learned), 'file')} that the model learned from."
        )
    return text
