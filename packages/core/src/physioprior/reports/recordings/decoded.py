"""One file's predictions, and their accuracy in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from physioprior.errors import counted
from physioprior.evaluation.metrics import chance_score
from physioprior.signals.arrays import Doubles, Marks, Rows

if TYPE_CHECKING:
    from physioprior.reports.recordings.rhythms import Desynchronisation


@dataclass(frozen=True, eq=False)
class Decoded:
    file: str
    classes: list[str]
    onsets: Doubles  # (trials,), s
    probabilities: Doubles  # (trials, classes)
    truth: Rows  # each trial's place among the classes, or −1
    is_known: bool  # whether the model was fitted or calibrated on its labels
    notes: list[str]
    rhythms: "Desynchronisation | None" = None

    @property
    def scored(self) -> Marks:
        return self.truth >= 0

    @property
    def predicted(self) -> Rows:
        return self.probabilities.argmax(axis=1)

    @property
    def groups(self) -> dict[str, Marks]:
        """The trials of each true class, or else of each predicted one."""
        known = self.scored.any()
        places, prefix = (self.truth, "") if known else (self.predicted, "predicted ")
        masks = {prefix + name: places == place for place, name in enumerate(self.classes)}
        return {name: own for name, own in masks.items() if own.any()}


def accuracy_text(files: Sequence[Decoded]) -> str:
    """Empty if no trial has a known class."""
    truth = np.concatenate([own.truth[own.scored] for own in files])
    if not len(truth):
        return ""
    hits = int(np.sum(truth == np.concatenate([own.predicted[own.scored] for own in files])))
    low, high = stats.binomtest(hits, len(truth)).proportion_ci(method="wilson")
    chance = (
        f"Chance is {chance_score(truth):.1%}." if len(set(truth)) > 1 else "All have one class."
    )
    known = " The model has learned from some of them, so that is too high."
    return (
        f"Accuracy {hits / len(truth):.1%}, {hits} of {counted(len(truth), 'trial')} (95% interval "
        f"{low:.0%} to {high:.0%}). {chance}{known * any(own.is_known for own in files)}"
    )
