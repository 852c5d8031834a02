"""One model's scores over subjects, on which intervals and paired tests are based."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Self

import numpy as np

from physioprior.evaluation.folds import POOLED
from physioprior.evaluation.metrics import score_from_confusion, scores
from physioprior.evaluation.predictions import Predictions, by_unit
from physioprior.evaluation.statistics import significance
from physioprior.signals.arrays import Float64Array


@dataclass(frozen=True, eq=False)
class SubjectScores:
    """A model's score for each unit: a subject, or a fold where the folds pool subjects.

    In pooled folds, a subject may lack a class and have no meaningful macro-F1. So the interval is
    the jackknife's, which leaves out one subject at a time, and the test swaps subjects between two
    models. Where there are fewer subjects than pooled folds, the folds take their place.
    """

    metric: str
    per_unit: list[float]
    per_subject: Float64Array
    counts: Float64Array | None = None  # confusions (subjects, cells, true, predicted), if pooled
    unit: str = "subject"  # what intervals and tests are over

    @classmethod
    def from_cells(cls, cells: Sequence[Predictions], condition: str, metric: str) -> Self:
        """Seeds are averaged, and so are the folds within a subject."""
        units = by_unit(cells)
        unit_labels = [[cell.true_and_predicted(condition) for cell in unit] for unit in units]
        means = [fmean(scores(*labels)[metric] for labels in unit) for unit in unit_labels]
        if cells[0].subject != POOLED:
            return cls(metric, means, np.array(means))
        known = [cell.subjects for cell in cells if cell.subjects is not None]
        names, subjects = np.unique(np.concatenate([np.empty(0, str), *known]), return_inverse=True)
        if len(known) < len(cells) or len(names) < max(len(means), 2):
            return cls(metric, means, np.array(means), unit="fold")

        outcomes = np.concatenate([cell.true_and_predicted(condition) for cell in cells], axis=1)
        classes = np.union1d(outcomes[0], [label for cell in cells for label in cell.classes])
        counts = np.zeros((len(names), len(cells), len(classes), len(classes)))
        cell_indices = np.repeat(np.arange(len(cells)), [len(cell.labels) for cell in cells])
        np.add.at(counts, (subjects, cell_indices, *np.searchsorted(classes, outcomes)), 1)
        per_subject = score_from_confusion(counts.sum(axis=1, keepdims=True), metric)
        return cls(metric, means, per_subject, counts)

    @property
    def score(self) -> float:
        return fmean(self.per_unit)

    def __len__(self) -> int:
        return len(self.per_subject)

    def _pseudo_values(self) -> Float64Array:
        """One value per subject, whose mean and standard error are those of the score."""
        if self.counts is None:
            return self.per_subject
        leave_one_out = score_from_confusion(self.counts.sum(axis=0) - self.counts, self.metric)
        return self.score + (len(self) - 1) * (leave_one_out.mean() - leave_one_out)

    def interval(self, baseline: Self | None = None) -> tuple[float, float] | None:
        """The 95% interval of the score, or of its gain over `baseline`."""
        values = self._pseudo_values() - (baseline._pseudo_values() if baseline else 0)
        return significance.confidence_interval(values.tolist())

    def p_against(self, other: Self) -> float:
        """The two-sided p-value of the paired test."""
        if self.counts is None or other.counts is None:
            return significance.wilcoxon(self.per_subject.tolist(), other.per_subject.tolist())
        return significance.paired_permutation_test(self.counts, other.counts, self.metric)
