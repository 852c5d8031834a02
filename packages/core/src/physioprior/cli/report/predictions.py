"""One file's predictions, and their accuracy in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from physioprior._utils.errors import format_count
from physioprior.evaluation.dependence import find_blocks
from physioprior.evaluation.statistics.chance import Score, permutation_strata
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
    probabilities: Float64Array  # (trials, classes)
    truth: IndexArray  # each trial's place among the classes, or −1
    is_known: bool  # whether the model was fitted or calibrated on its labels
    notes: list[str]
    rhythms: "Desynchronisation | None" = None

    @property
    def scored(self) -> BoolArray:
        return self.truth >= 0

    @property
    def predicted(self) -> IndexArray:
        return self.probabilities.argmax(axis=1)

    @property
    def groups(self) -> dict[str, BoolArray]:
        """The trials of each true class, or else of each predicted one."""
        known = self.scored.any()
        places, prefix = (self.truth, "") if known else (self.predicted, "predicted ")
        masks = {prefix + name: places == place for place, name in enumerate(self.classes)}
        return {name: mask for name, mask in masks.items() if mask.any()}


def score_of(files: Sequence[FilePredictions]) -> Score | None:
    """Of the files that the model has not learned from. None if those have no known class."""
    if not (files := [file for file in files if file.scored.any() and not file.is_known]):
        return None
    truth = np.concatenate([file.truth[file.scored] for file in files])
    predicted = np.concatenate([file.predicted[file.scored] for file in files])
    sessions = np.repeat(np.arange(len(files)), [file.scored.sum() for file in files])
    subjects = np.array([file.subject for file in files])[sessions]
    strata = permutation_strata(truth, subjects, sessions, np.zeros_like(sessions))
    people = subjects if len(set(subjects)) > 1 and UNKNOWN_SUBJECT not in subjects else None
    return Score(truth, predicted, find_blocks(truth, subjects, sessions), strata, people)


def accuracy_text(files: Sequence[FilePredictions]) -> str:
    """Empty if no trial has a known class."""
    learned = [file for file in files if file.is_known and file.scored.any()]
    if (score := score_of(files)) is None:
        if not learned:
            return ""
        fits = np.concatenate([(file.truth == file.predicted)[file.scored] for file in learned])
        return (
            f"There is no accuracy, since the model has learned from this recording. It fits "
            f"{fits.sum()} of {format_count(len(fits), 'trial')}, which as a score would be too "
            "high."
        )
    hits, count = int(np.sum(score.truth == score.predicted)), len(score.truth)
    chance = (
        f"Chance is {score.chance:.1%}." if len(set(score.truth)) > 1 else "All have one class."
    )
    left_out = f" That leaves out {format_count(len(learned), 'file')} that the model learned from."
    return (
        f"Accuracy {hits / count:.1%}, {hits} of {format_count(count, 'trial')} "
        f"({score.describe_interval()}). {chance}{left_out * bool(learned)}"
    )
