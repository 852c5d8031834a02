"""One model's scores over subjects, which is what intervals and paired tests are taken over."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import NDArray

from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import score_of_counts, scores
from physioprior.evaluation.predictions import Predictions, by_unit
from physioprior.evaluation.statistics.significance import (
    confidence_interval,
    paired_permutation_test,
    wilcoxon,
)


@dataclass(frozen=True, eq=False)
class SubjectScores:
    """``score`` is the mean over subjects, or over folds where those pool subjects.

    There, a subject may lack a class and have no macro-F1 that means much. So the interval is the
    jackknife's, which leaves out one subject at a time, and the test swaps subjects between two
    models. Where pooled subjects are fewer than the folds, the folds stand in for them.
    """

    metric: str
    score: float
    per_subject: NDArray[np.float64]  # each subject's score
    counts: NDArray[np.float64] | None = None  # (subjects, cells, true, predicted), if pooled
    unit: str = "subject"

    @classmethod
    def of(cls, cells: Sequence[Predictions], condition: str, metric: str) -> Self:
        """Seeds are averaged, and so are a subject's own folds."""
        means = np.array(
            [
                fmean(scores(*c.outcome(condition))[metric] for c in unit_cells)
                for unit_cells in by_unit(cells)
            ]
        )
        if cells[0].subject != POOLED:
            return cls(metric, fmean(means), means)
        known = [cell.subjects for cell in cells if cell.subjects is not None]
        names, people = np.unique(np.concatenate([np.empty(0, str), *known]), return_inverse=True)
        if len(known) < len(cells) or len(names) < max(len(means), 2):
            return cls(metric, fmean(means), means, unit="fold")

        outcomes = np.concatenate([cell.outcome(condition) for cell in cells], axis=1)
        classes = np.union1d(outcomes[0], [label for cell in cells for label in cell.classes])
        counts = np.zeros((len(names), len(cells), len(classes), len(classes)))
        places = np.repeat(np.arange(len(cells)), [len(cell.labels) for cell in cells])
        np.add.at(counts, (people, places, *np.searchsorted(classes, outcomes)), 1)
        subject_scores = score_of_counts(counts.sum(axis=1, keepdims=True), metric)
        return cls(metric, fmean(means), subject_scores, counts)

    def __len__(self) -> int:
        return len(self.per_subject)

    def _spread(self) -> NDArray[np.float64]:
        """Values with the score as their mean, and its standard error as theirs."""
        if self.counts is None:
            return self.per_subject
        without = score_of_counts(self.counts.sum(axis=0) - self.counts, self.metric)
        return self.score + (len(self) - 1) * (without.mean() - without)

    def interval(self, less: Self | None = None) -> tuple[float, float] | None:
        """At 95%: of the score, or of its gain over ``less``."""
        return confidence_interval((self._spread() - (less._spread() if less else 0)).tolist())

    def p_against(self, other: Self) -> float:
        if self.counts is None or other.counts is None:
            return wilcoxon(self.per_subject.tolist(), other.per_subject.tolist())
        return paired_permutation_test(self.counts, other.counts, self.metric)
