"""The cross-validation of the command `fit`: the strictest one that the recordings allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from physioprior._utils.errors import InputError, format_count
from physioprior.evaluation.dependence import Dependence
from physioprior.evaluation.folds import Cohort, Fold, Labels, Names, select_per_class
from physioprior.evaluation.protocols import block_folds, group_folds
from physioprior.evaluation.statistics import chance
from physioprior.signals.arrays import IndexArray
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, natural_sort
from physioprior.signals.trials import Trials

Unit = Literal["people", "files", "blocks", "trials"]


@dataclass(frozen=True, eq=False)
class CrossValidation:
    cohort: Cohort  # its sessions are files
    groups: Names  # each trial's person, or else its file
    held_out: Unit
    folds: Sequence[Fold]

    @classmethod
    def from_trials(cls, trials: Trials, max_folds: int) -> Self:
        """Hold out people, else files, else blocks or trials. Raise if none of these can be."""
        cohort = Cohort.from_examples(trials, Dependence.from_trials(trials))
        labels, is_named = cohort.labels, cohort.subjects != UNKNOWN_SUBJECT
        files = np.char.add("file ", cohort.sessions)
        has_people = len(set(cohort.subjects)) > 1
        groups = np.where(is_named & has_people, cohort.subjects, files)
        held_out: Unit = "people" if has_people and is_named.all() else "files"
        rarest, n_groups = _rarest_class(labels, groups)
        if n_groups > 1:
            folds = group_folds(groups, min(max_folds, n_groups), labels)
        elif held_out == "people" and any(len(set(labels[groups == g])) == 1 for g in set(groups)):
            raise InputError(
                f"only one person has the class {rarest}, so a model could just recognise that "
                "person. Give each class two people or more, or correct the people with --subjects."
            )
        else:
            rarest, n_blocks = _rarest_class(labels, cohort.blocks)
            if n_blocks < 2:
                raise InputError(_explain_single_block(cohort, rarest))
            folds = block_folds(cohort, np.arange(len(labels)), min(max_folds, n_blocks))
            held_out = "trials" if _block_unit(cohort) == "trials" else "blocks"
        folds = [cohort.purge(fold) for fold in folds]
        if any(set(labels[fold.train]) != set(labels) for fold in folds):
            raise InputError(
                "a fold has no trial of some class to train on, once those that overlap or copy "
                "its test trials are dropped. Add recordings, or end trials sooner with --tmax."
            )
        return cls(cohort, groups, held_out, folds)

    @property
    def unit(self) -> Unit:
        """What counts as one observation in the permutation test."""
        return _block_unit(self.cohort)

    @cached_property
    def test_rows(self) -> IndexArray:
        """The test rows of all folds, one fold after the other."""
        return np.concatenate([fold.test for fold in self.folds])

    @cached_property
    def strata(self) -> IndexArray:
        """Each test trial's stratum in the permutation test."""
        cohort, rows = self.cohort, self.test_rows
        folds = np.repeat(np.arange(len(self.folds)), [len(fold.test) for fold in self.folds])
        subjects, sessions = cohort.subjects[rows], cohort.sessions[rows]
        return chance.permutation_strata(cohort.labels[rows], subjects, sessions, folds)

    def score(self, predicted: Labels) -> chance.Score:
        """`predicted` has the class of each test trial, one fold after the other."""
        cohort, rows = self.cohort, self.test_rows
        people = cohort.subjects[rows] if self.held_out == "people" else None
        truth, blocks = cohort.labels[rows], cohort.blocks[rows]
        variance_factor = chance.CROSS_VALIDATION_VARIANCE
        return chance.Score(truth, predicted, blocks, self.strata, people, variance_factor)

    def with_adaptation(self) -> Self:
        """Give each fold unlabelled trials to adapt to, none of which is scored.

        These are the earlier trials of each class, of each held-out person or file. Where trials
        are held out within a recording, they are the training trials.
        """
        if self.held_out in ("blocks", "trials"):
            return replace(self, folds=[replace(f, calibration=f.train) for f in self.folds])
        folds = []
        for fold in self.folds:
            by_group = (fold.test[self.groups[fold.test] == g] for g in set(self.groups[fold.test]))
            parts = [select_per_class(rows, self.cohort.labels, self._earlier) for rows in by_group]
            earlier = np.sort(np.concatenate(parts))
            adapted = replace(fold, test=np.setdiff1d(fold.test, earlier), calibration=earlier)
            folds.append(self.cohort.purge(adapted))
        return replace(self, folds=folds)

    @property
    def adapted_subjects(self) -> Names:
        """Subjects to adapt to. An unnamed held-out file is one, unless it has only one class."""
        is_person = self.held_out == "files" and self.unit != "files"
        subjects = self.cohort.subjects
        return np.where((subjects == UNKNOWN_SUBJECT) & is_person, self.groups, subjects)

    def _earlier(self, rows: IndexArray) -> IndexArray:
        """The rows of the first file, or the first half of the rows if all are in one file."""
        files = self.cohort.sessions[rows]
        first, *later = natural_sort(files)
        return rows[files == first] if later else rows[: len(rows) // 2]


def _rarest_class(labels: Labels, groups: Names | IndexArray) -> tuple[Any, int]:
    """The class that occurs in the fewest groups, and the number of those groups."""
    n_groups = {label: len(set(groups[labels == label])) for label in np.unique(labels)}
    return min(n_groups.items(), key=lambda item: item[1])


def _block_unit(cohort: Cohort) -> Unit:
    """What the cohort's blocks amount to."""
    n_blocks = cohort.blocks.max() + 1
    if n_blocks == len(cohort.labels):
        return "trials"
    if UNKNOWN_SUBJECT not in cohort.subjects and n_blocks == len(set(cohort.subjects)):
        return "people"
    return "files" if n_blocks == len(set(cohort.sessions)) else "blocks"


def _explain_single_block(cohort: Cohort, label: Any) -> str:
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
