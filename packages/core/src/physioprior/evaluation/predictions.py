"""What one model predicted on one fold, which is called a cell. Every score comes from these."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from physioprior.evaluation.folds import POOLED, Labels, Names
from physioprior.signals.arrays import Float64Array, IndexArray
from physioprior.signals.identifiers import natural_sort

Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Predictions:
    """The result of one cell. The field names are the keys of its file in a result folder."""

    key: str  # digest of everything that the predictions depend on
    table: str
    dataset: str
    protocol: str
    model: str
    subject: str
    fold: int
    seed: int
    n_train: int
    seconds: float  # to tune, fit and predict, on one core
    trials: IndexArray  # the test examples' rows in the table's data
    labels: Names  # their true classes
    classes: list[str]
    probabilities: dict[str, Float64Array]  # condition → (test examples, classes)
    history: list[dict[str, float]]
    kernels: dict[str, str]
    notes: list[str]
    # Files of format 1 may lack the rest.
    subjects: Names | None = None  # of the test examples, where the fold pools subjects
    tuned: dict[str, Any] = field(default_factory=dict)  # the settings that tuning changed
    inspection: dict[str, Any] = field(default_factory=dict)  # what the paper's figures need
    by_epoch: Float64Array | None = None  # probabilities (epochs, test examples, classes)
    chosen_epoch: int | None = None  # from 1, where a leaky protocol chose it
    cost: dict[str, float] = field(default_factory=dict)  # times and the model's size
    terms: dict[str, dict[str, Any]] = field(default_factory=dict)  # each prior term's activity
    predicts_jointly: bool = False  # a user's model was found to read the test examples together

    def at_epoch(self, epoch: int | None) -> Self:
        """Take the first condition's probabilities from that epoch, or from the last if None."""
        if self.by_epoch is None or epoch == self.chosen_epoch:
            return self
        first = {next(iter(self.probabilities)): self.by_epoch[(epoch or 0) - 1]}
        return replace(self, probabilities=self.probabilities | first, chosen_epoch=epoch)

    def for_subject(self, subject: str) -> Self:
        """One subject's part of a fold that pools subjects."""
        is_subject = self.subjects == subject
        return replace(
            self,
            subject=subject,
            trials=self.trials[is_subject],
            labels=self.labels[is_subject],
            probabilities={name: rows[is_subject] for name, rows in self.probabilities.items()},
            subjects=None,
            by_epoch=None,
        )

    def true_and_predicted(self, condition: str) -> tuple[Labels, Labels]:
        """The true and the predicted labels."""
        return self.labels, np.array(self.classes)[self.probabilities[condition].argmax(axis=1)]


Cells = Sequence[Predictions]
ByModel = dict[str, list[Predictions]]


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items for each value of `key`, in order of first appearance."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def by_subject(cells: Cells) -> list[Predictions]:
    """Split each fold that pools subjects into one cell per subject."""
    parts = []
    for cell in cells:
        if cell.subjects is None:
            parts.append(cell)
        else:
            parts += map(cell.for_subject, natural_sort(np.unique(cell.subjects)))
    return parts


def by_model(cells: Iterable[Predictions]) -> ByModel:
    return group_by(cells, lambda cell: cell.model)


def by_unit(cells: Cells) -> list[list[Predictions]]:
    """Group one model's cells by subject, or by fold where the folds pool subjects."""
    units = group_by(cells, lambda cell: cell.fold if cell.subject == POOLED else cell.subject)
    return list(units.values())


def pooled_labels(cells: Cells, condition: str) -> tuple[Labels, Labels]:
    """The true and the predicted labels of several folds together."""
    truth, predicted = zip(*(cell.true_and_predicted(condition) for cell in cells), strict=True)
    return np.concatenate(truth), np.concatenate(predicted)
