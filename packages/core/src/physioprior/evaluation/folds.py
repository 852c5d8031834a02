"""The cohort that a protocol splits, the folds that it returns, and subsampling of folds."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.evaluation.calibration_splits import CalibrationSplit
from physioprior.evaluation.dependence import Dependence
from physioprior.signals.arrays import BoolArray, IndexArray
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import natural_sort, normalise_id
from physioprior.signals.trials import Trials

Examples = Trials | Beats
Names = NDArray[np.str_]  # one per example
Labels = NDArray[Any]  # one per example

POOLED = "all"  # the subject of a fold whose test set pools subjects
_SESSION_FOLDS = 10  # the default number of folds within a session


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to train on and to test on.

    A fold unpacks into `train, test`, so a list of folds serves as scikit-learn's `cv`.

    Attributes
    ----------
    subject : str
        The subject that is tested, or `"all"` if the test set pools subjects.
    train : ndarray of int, shape (n_train,)
        Row numbers of the training examples.
    test : ndarray of int, shape (n_test,)
        Row numbers of the test examples.
    calibration : ndarray of int or None
        Rows that a model may adapt to, without their labels, in place of the test rows.
        `split` sets them for the protocol `"subject-calibrated"` only.
    calibration_splits : sequence
        For the protocol `"new-person"`, which calibrates and scores the fitted model once for
        each split. `test` then joins the test rows of all splits. `split` leaves it empty.
    """

    subject: str
    train: IndexArray
    test: IndexArray
    calibration: IndexArray | None = None
    calibration_splits: Sequence[CalibrationSplit] = ()

    def __iter__(self) -> Iterator[IndexArray]:
        return iter((self.train, self.test))


@dataclass(frozen=True, eq=False)
class Cohort:
    """What a protocol knows about the examples. The labels serve only to stratify."""

    subjects: Names
    sessions: Names
    labels: Labels
    test_sessions: Sequence[str] | None = None  # the user's choice
    default_test_sessions: Sequence[str] = ()  # the data set's choice
    session_folds: int | None = None  # folds within a session; None where folds pool the subjects
    dependence: Dependence | None = None  # None where all examples count as independent

    @classmethod
    def from_examples(cls, examples: Examples, dependence: Dependence | None = None) -> Self:
        """Beats, and trials without sessions, count as one session. Beats pool their subjects."""
        if not isinstance(examples, Examples) or examples.labels is None:
            raise InputError("Pass Trials or Beats with their labels, and not a bare array.")
        if examples.subjects is None:
            raise InputError("The examples have no subjects. Give one for each, even if all alike.")
        if isinstance(examples, Beats) or examples.sessions is None:
            sessions = np.full(len(examples), "1")
        else:
            sessions = np.array([normalise_id(name) for name in examples.sessions])
        n_folds = _SESSION_FOLDS if isinstance(examples, Trials) else None
        return cls(examples.subjects, sessions, examples.labels, None, (), n_folds, dependence)

    @property
    def blocks(self) -> IndexArray:
        """Each example's block number: see `Dependence`."""
        return self.dependence.blocks if self.dependence else np.arange(len(self.labels))

    def each_subject(self) -> Iterator[tuple[str, BoolArray, list[str]]]:
        """Each subject's name, the mask of their examples, and their sessions in order."""
        for subject in natural_sort(self.subjects):
            is_subject = self.subjects == subject
            yield subject, is_subject, natural_sort(self.sessions[is_subject])

    def purge(self, fold: Fold) -> Fold:
        """Drop the training and calibration rows that share signal with a test row."""
        if self.dependence is None:
            return fold
        independent = self.dependence.independent_rows
        train = independent(fold.train, fold.test)
        if not len(train):
            raise InputError(
                "every training trial overlaps or copies a test trial. Add other recordings."
            )
        calibration = None if fold.calibration is None else independent(fold.calibration, fold.test)
        splits = [replace(s, pool=independent(s.pool, s.test)) for s in fold.calibration_splits]
        return replace(fold, train=train, calibration=calibration, calibration_splits=splits)


def select_per_class(
    rows: IndexArray, labels: Labels, select: Callable[[IndexArray], IndexArray]
) -> IndexArray:
    """Apply `select` to the rows of each class, and return all selected rows in order."""
    selected = [select(rows[labels[rows] == label]) for label in np.unique(labels[rows])]
    return np.sort(np.concatenate(selected))


def cap_class_sizes(rows: IndexArray, labels: Labels, max_size: int) -> IndexArray:
    """At most `max_size` rows of each class, evenly spaced."""
    return select_per_class(rows, labels, lambda part: part[:: math.ceil(len(part) / max_size)])


def stratified_sample(rows: IndexArray, labels: Labels, fraction: float) -> IndexArray:
    """A random fraction of each class, and at least one row.

    The draw is the same for every seed, and a smaller fraction is a subset of a larger one.
    """
    rows = np.random.default_rng(0).permutation(rows)
    return select_per_class(rows, labels, lambda part: part[: max(round(fraction * len(part)), 1)])
