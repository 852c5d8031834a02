"""The strictest cross-validation that a user's recordings allow, from the protocols' parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count
from physioprior.evaluation.dependence import Dependence
from physioprior.evaluation.folds import Cohort, Fold
from physioprior.evaluation.protocols import block_folds, group_folds
from physioprior.evaluation.statistics.chance import (
    CROSS_VALIDATION_VARIANCE,
    Score,
    permutation_strata,
)
from physioprior.signals.arrays import IndexArray
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, natural_sort
from physioprior.signals.trials import Trials

Unit = Literal["people", "files", "blocks", "trials"]


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The cohort's sessions are files. ``groups`` has each trial's person, or else its file."""

    cohort: Cohort
    groups: NDArray[np.str_]
    held_out: Unit
    folds: Sequence[Fold]

    @classmethod
    def of(cls, trials: Trials, most_folds: int) -> Self:
        """It holds out people, else files, else blocks or trials, or says why it cannot."""
        cohort = Cohort.of(trials, dependence=Dependence.of(trials))
        labels, is_named = cohort.labels, cohort.subjects != UNKNOWN_SUBJECT
        files = np.char.add("file ", cohort.sessions)
        has_people = len(set(cohort.subjects)) > 1
        groups = np.where(is_named & has_people, cohort.subjects, files)
        held_out: Unit = "people" if has_people and is_named.all() else "files"
        rarest, having = _rarest_class(labels, groups)
        if having > 1:
            folds = group_folds(groups, min(most_folds, having), labels)
        elif held_out == "people" and any(len(set(labels[groups == g])) == 1 for g in set(groups)):
            raise InputError(
                f"only one person has the class {rarest}, so a model could just recognise that "
                "person. Give each class two people or more, or correct the people with --subjects."
            )
        else:
            rarest, having = _rarest_class(labels, cohort.blocks)
            if having < 2:
                raise InputError(_one_block(cohort, rarest))
            folds = block_folds(cohort, np.arange(len(labels)), min(most_folds, having))
            held_out = "trials" if _unit_of(cohort) == "trials" else "blocks"
        folds = [cohort.purged(fold) for fold in folds]
        if any(set(labels[fold.train]) != set(labels) for fold in folds):
            raise InputError(
                "a fold has no trial of some class to train on, once those that overlap or copy "
                "its test trials are dropped. Add recordings, or end trials sooner with --tmax."
            )
        return cls(cohort, groups, held_out, folds)

    @property
    def unit(self) -> Unit:
        """What counts as one observation in the test."""
        return _unit_of(self.cohort)

    @cached_property
    def tested(self) -> IndexArray:
        return np.concatenate([fold.test for fold in self.folds])

    @cached_property
    def strata(self) -> IndexArray:
        """Of the ``tested`` trials."""
        cohort, rows = self.cohort, self.tested
        folds = np.repeat(np.arange(len(self.folds)), [len(fold.test) for fold in self.folds])
        names = cohort.subjects[rows], cohort.sessions[rows]
        return permutation_strata(cohort.labels[rows], *names, folds)

    def score(self, predicted: NDArray[Any]) -> Score:
        """``predicted`` has the class of each ``tested`` trial."""
        cohort, rows = self.cohort, self.tested
        people = cohort.subjects[rows] if self.held_out == "people" else None
        truth, blocks = cohort.labels[rows], cohort.blocks[rows]
        return Score(truth, predicted, blocks, self.strata, people, CROSS_VALIDATION_VARIANCE)

    def with_adaptation(self) -> Self:
        """For a model that adapts without labels: it never adapts to a trial that is scored.

        Of each held-out person or file, the earlier trials of every class adapt. Where trials are
        held out within a recording, its training trials do.
        """
        if self.held_out in ("blocks", "trials"):
            return replace(self, folds=[replace(f, calibration=f.train) for f in self.folds])
        folds = []
        for fold in self.folds:
            members = (fold.test[self.groups[fold.test] == g] for g in set(self.groups[fold.test]))
            earlier = np.sort(np.concatenate([self._earlier_part(rows) for rows in members]))
            split = replace(fold, test=np.setdiff1d(fold.test, earlier), calibration=earlier)
            folds.append(self.cohort.purged(split))
        return replace(self, folds=folds)

    @property
    def adapted_subjects(self) -> NDArray[np.str_]:
        """Whom a model adapts to: an unnamed held-out file is a person, unless it has one class."""
        is_person = self.held_out == "files" and self.unit != "files"
        subjects = self.cohort.subjects
        return np.where((subjects == UNKNOWN_SUBJECT) & is_person, self.groups, subjects)

    def _earlier_part(self, rows: IndexArray) -> IndexArray:
        """Each class's first file, or the first half of its trials if it has only one file."""
        labels, sessions, parts = self.cohort.labels, self.cohort.sessions, []
        for label in np.unique(labels[rows]):
            of_class = rows[labels[rows] == label]
            first, *later = natural_sort(sessions[of_class])
            half = of_class[: len(of_class) // 2]
            parts.append(of_class[sessions[of_class] == first] if later else half)
        return np.concatenate(parts)


def _rarest_class(labels: NDArray[Any], groups: NDArray[Any]) -> tuple[Any, int]:
    """The class that the fewest groups have, and their number."""
    having = {label: len(set(groups[labels == label])) for label in np.unique(labels)}
    return min(having.items(), key=lambda item: item[1])


def _unit_of(cohort: Cohort) -> Unit:
    n_blocks = cohort.blocks.max() + 1
    if n_blocks == len(cohort.labels):
        return "trials"
    if UNKNOWN_SUBJECT not in cohort.subjects and n_blocks == len(set(cohort.subjects)):
        return "people"
    return "files" if n_blocks == len(set(cohort.sessions)) else "blocks"


def _one_block(cohort: Cohort, label: Any) -> str:
    rows = np.flatnonzero(cohort.labels == label)
    if len(rows) == 1:
        return f"the class {label} has one trial. Add more."
    if set(cohort.labels[np.isin(cohort.sessions, cohort.sessions[rows])]) == {label}:
        return (
            f"the class {label} has one file, so a model could just recognise that file. Give "
            "each class two files or more."
        )
    return (
        f"the {format_count(len(rows), 'trial')} of {label} form one block, so a model could just "
        "tell early from late. Record the classes in turn. If the trials were only sorted by "
        "class, give them in their recorded order."
    )
