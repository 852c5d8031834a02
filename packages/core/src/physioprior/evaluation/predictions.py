"""What one model predicted on one fold. Every score is computed from these."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior.evaluation.folds import POOLED
from physioprior.signals.identifiers import natural_sort


@dataclass(frozen=True, eq=False)
class Predictions:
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
    trials: NDArray[np.intp]  # the test examples' rows in the table's data
    labels: NDArray[np.str_]  # their true classes
    classes: list[str]
    probabilities: dict[str, NDArray[np.float64]]  # condition → (test examples, classes)
    history: list[dict[str, float]]
    kernels: dict[str, str]
    notes: list[str]
    # Files of format 1 may lack the rest.
    subjects: NDArray[np.str_] | None = None  # of the test examples, where the fold pools them
    tuned: dict[str, Any] = field(default_factory=dict)  # the settings that tuning changed
    inspection: dict[str, Any] = field(default_factory=dict)
    by_epoch: NDArray[np.float64] | None = None  # (epochs, test examples, classes), if traced
    chosen_epoch: int | None = None  # from 1, where a leaky protocol chose it
    cost: dict[str, float] = field(default_factory=dict)  # times and the model's size
    terms: dict[str, dict[str, Any]] = field(default_factory=dict)  # how alive each of a prior's is

    def at_epoch(self, chosen: int | None) -> Self:
        """With the first condition's probabilities as after that epoch, or after the final one."""
        if self.by_epoch is None or chosen == self.chosen_epoch:
            return self
        at_chosen = {next(iter(self.probabilities)): self.by_epoch[(chosen or 0) - 1]}
        return replace(self, probabilities=self.probabilities | at_chosen, chosen_epoch=chosen)

    def outcome(self, condition: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """The true and the predicted labels."""
        return self.labels, np.array(self.classes)[self.probabilities[condition].argmax(axis=1)]


ByModel = dict[str, list[Predictions]]


def by_subject(cells: Sequence[Predictions]) -> list[Predictions]:
    """Each fold that pools subjects, as one cell per subject."""
    return [
        part for cell in cells for part in ([cell] if cell.subjects is None else _subjects_of(cell))
    ]


def _subjects_of(cell: Predictions) -> Iterator[Predictions]:
    assert cell.subjects is not None
    for subject in natural_sort(np.unique(cell.subjects)):
        is_subject = cell.subjects == subject
        rows = {name: values[is_subject] for name, values in cell.probabilities.items()}
        yield replace(
            cell,
            subject=subject,
            trials=cell.trials[is_subject],
            labels=cell.labels[is_subject],
            probabilities=rows,
            subjects=None,
            by_epoch=None,
        )


def by_model(cells: Sequence[Predictions]) -> ByModel:
    models = dict.fromkeys(cell.model for cell in cells)
    return {model: [cell for cell in cells if cell.model == model] for model in models}


def by_unit(cells: Sequence[Predictions]) -> list[list[Predictions]]:
    """One model's cells for each subject, or for each fold where those pool subjects."""
    units: dict[object, list[Predictions]] = {}
    for cell in cells:
        units.setdefault(cell.fold if cell.subject == POOLED else cell.subject, []).append(cell)
    return list(units.values())


def pooled(cells: Sequence[Predictions], condition: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """The true and the predicted labels of several folds together."""
    truth, predicted = zip(*(cell.outcome(condition) for cell in cells), strict=True)
    return np.concatenate(truth), np.concatenate(predicted)
