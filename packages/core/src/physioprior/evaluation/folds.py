"""What a protocol splits, the folds that it gives, and making those smaller."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError
from physioprior.evaluation.calibration_splits import CalibrationSplit
from physioprior.evaluation.dependence import Dependence
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import identifier
from physioprior.signals.trials import Trials

Examples = Trials | Beats
Names = NDArray[np.str_]  # one per example

POOLED = "all"  # the subject of a fold whose test set pools subjects
SESSION_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Cohort:
    """What is to be split. The labels serve only to stratify."""

    subjects: Names
    sessions: Names
    labels: NDArray[Any]
    test_sessions: Sequence[str] | None = None
    usual_test_sessions: Sequence[str] = ()  # the data set's own choice
    session_folds: int | None = None  # None where folds pool the subjects
    dependence: Dependence | None = None  # None where all examples count as independent

    @classmethod
    def of(
        cls,
        examples: Examples,
        session_folds: int | None = SESSION_FOLDS,
        dependence: Dependence | None = None,
    ) -> Self:
        """Beats, and trials that name no session, are all of one. Folds of beats pool subjects."""
        if not isinstance(examples, Examples) or examples.labels is None:
            raise InputError("Pass Trials or Beats with their labels, and not a bare array.")
        if examples.subjects is None:
            raise InputError("The examples have no subjects. Give one for each, even if all alike.")
        if isinstance(examples, Beats) or examples.sessions is None:
            sessions = np.full(len(examples), "1")
        else:
            sessions = np.array([identifier(name) for name in examples.sessions])
        folds = session_folds if isinstance(examples, Trials) else None
        return cls(examples.subjects, sessions, examples.labels, None, (), folds, dependence)

    @property
    def blocks(self) -> NDArray[np.intp]:
        return self.dependence.blocks if self.dependence else np.arange(len(self.labels))

    def purged(self, fold: "Fold") -> "Fold":
        """The fold without training or calibrating on signal that it tests on."""
        if self.dependence is None:
            return fold
        apart, calibration = self.dependence.apart_from, fold.calibration
        if not len(train := apart(fold.train, fold.test)):
            raise InputError(
                "every training trial overlaps or copies a test trial. Add other recordings."
            )
        return replace(
            fold,
            train=train,
            calibration=None if calibration is None else apart(calibration, fold.test),
            calibration_splits=[
                replace(s, pool=apart(s.pool, s.test)) for s in fold.calibration_splits
            ],
        )


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to train and to test on. It unpacks into the two, as scikit-learn's folds do."""

    subject: str  # the one that is tested, or "all"
    train: NDArray[np.intp]
    test: NDArray[np.intp]
    # Where a model that adapts may not see the test rows, it gets these, without their labels.
    calibration: NDArray[np.intp] | None = None
    # Where the fitted model is calibrated anew for each of these, ``test`` joins their tests.
    calibration_splits: Sequence[CalibrationSplit] = ()

    def __iter__(self) -> Iterator[NDArray[np.intp]]:
        return iter((self.train, self.test))


def cap_class_sizes(fold: Fold, labels: NDArray[Any], most: int) -> Fold:
    """The fold with at most ``most`` examples of a class on either side, evenly spaced."""

    def thin(rows: NDArray[np.intp]) -> NDArray[np.intp]:
        classes = (rows[labels[rows] == label] for label in np.unique(labels[rows]))
        return np.sort(
            np.concatenate([class_rows[:: -(-len(class_rows) // most)] for class_rows in classes])
        )

    return replace(fold, train=thin(fold.train), test=thin(fold.test))


def with_training_fraction(fold: Fold, labels: NDArray[Any], share: float) -> Fold:
    """The fold with ``share`` of each class's training examples. Smaller shares are nested."""
    return fold if share == 1 else replace(fold, train=stratified_sample(fold.train, labels, share))


def stratified_sample(
    rows: NDArray[np.intp], labels: NDArray[Any], share: float
) -> NDArray[np.intp]:
    """A share of each class at random, and at least one. It is the same for every seed."""
    rows = np.random.default_rng(0).permutation(rows)
    classes = (rows[labels[rows] == label] for label in np.unique(labels[rows]))
    return np.sort(
        np.concatenate(
            [class_rows[: max(round(share * len(class_rows)), 1)] for class_rows in classes]
        )
    )
