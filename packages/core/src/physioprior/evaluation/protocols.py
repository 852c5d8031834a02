"""Splitting examples into folds. A protocol never sees a signal."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedKFold

from physioprior._utils.errors import InputError, error_context, format_count, format_list
from physioprior.evaluation.calibration_splits import draw_calibration_splits
from physioprior.evaluation.folds import POOLED, Cohort, Fold, stratified_sample
from physioprior.signals.identifiers import natural_sort, select

ELSEWHERE = "/"  # between another database's name and that of its record
FOLDS = 5
_PATIENCE = 30  # epochs, as in the code of PA-TCNet's authors
# The division of MIT-BIH's unpaced records by de Chazal et al. (2004).
DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"


@dataclass(frozen=True)
class Protocol:
    split: Callable[[Cohort], list[Fold]]
    description: str
    leaks: bool = False
    splits_windows: bool = False  # it is handed windows in place of trials
    peeks: bool = False  # a model that stops early does so on the labelled test examples
    picks_epoch: bool = False  # the epoch that is scored is the one best_epoch finds
    calibrates: bool = False  # its folds have calibration splits, which repeat their test rows


def best_epoch(probabilities: NDArray[np.float64], correct: NDArray[np.bool_]) -> int:
    """The epoch, from 1, with the best test accuracy before the test loss stalls for 30 epochs.

    ``probabilities`` is (epochs, examples, classes), and ``correct`` marks each example's class.
    """
    losses = -np.log(np.maximum((probabilities * correct).sum(axis=2), 1e-12)).mean(axis=1)
    hits = correct[np.arange(len(correct)), probabilities.argmax(axis=2)].sum(axis=1)
    stalled = (e for e in range(len(losses)) if e - losses[: e + 1].argmin() >= _PATIENCE)
    return int(hits[: next(stalled, len(losses)) + 1].argmax()) + 1


def _all_sessions(protocol: str, cohort: Cohort) -> None:
    if cohort.test_sessions is not None:
        raise InputError(
            f"{protocol} tests on all sessions. Drop --test-sessions, or add --protocol holdout."
        )


def leave_one_subject_out(cohort: Cohort) -> list[Fold]:
    _all_sessions("loso", cohort)
    subjects, names = cohort.subjects, natural_sort(cohort.subjects)
    if len(names) < 2:
        raise InputError(
            f"loso needs at least two subjects, but there is only subject {names[0]}. Add "
            "subjects, or use --protocol holdout across sessions."
        )
    return [Fold(s, np.flatnonzero(subjects != s), np.flatnonzero(subjects == s)) for s in names]


def hold_out_sessions(cohort: Cohort) -> list[Fold]:
    """One model per subject. The test sessions are those given, the usual ones, or the last."""
    sessions, wanted = cohort.sessions, cohort.test_sessions
    chosen = wanted and select("session", wanted, sessions, "these data")
    folds = []
    for subject in natural_sort(cohort.subjects):
        is_subject = cohort.subjects == subject
        have = natural_sort(sessions[is_subject])
        held = np.isin(sessions, chosen or cohort.usual_test_sessions or have[-1:])
        train, test = np.flatnonzero(is_subject & ~held), np.flatnonzero(is_subject & held)
        if not (len(train) and len(test)):
            raise InputError(
                f"holdout leaves subject {subject}, with session {format_list(have)}, nothing to "
                f"{'test' if len(train) else 'train'} on. Change --test-sessions or --subjects, "
                "or use --protocol kfold or loso."
            )
        folds.append(Fold(subject, train, test))
    return folds


def shuffle_windows(cohort: Cohort) -> list[Fold]:
    """One model per subject. Each class's windows are drawn at random, whatever their trial.

    The test gets as many as under ``holdout``, or a fifth where the data have one session. Where
    folds pool the subjects, these are five such folds of windows.
    """
    if cohort.session_folds is None:
        return stratified_folds(cohort)
    names = natural_sort(cohort.subjects)
    if cohort.test_sessions is None and len(set(cohort.sessions)) == 1:
        shares = [1 / FOLDS] * len(names)
    else:
        shares = [len(f.test) / (len(f.test) + len(f.train)) for f in hold_out_sessions(cohort)]
    folds = []
    for subject, share in zip(names, shares, strict=True):
        subject_rows = np.flatnonzero(cohort.subjects == subject)
        test = stratified_sample(subject_rows, cohort.labels, share)
        if len(test) == len(subject_rows):
            raise InputError(f"Subject {subject} has too few windows to split. Add recordings.")
        folds.append(Fold(subject, np.setdiff1d(subject_rows, test), test))
    return folds


def stratified_folds(cohort: Cohort) -> list[Fold]:
    """Within each session, or else over all examples. Every seed has the same folds."""
    _all_sessions("kfold", cohort)
    if cohort.session_folds:
        return within_sessions(cohort, slice(None))
    classes, counts = np.unique(cohort.labels, return_counts=True)
    if len(classes) < 2:
        raise InputError(f"All examples are of class {classes[0]}. Add --subjects with another.")
    if counts.min() < FOLDS:
        rare = (
            f"{c} has {format_count(n, 'example')}"
            for c, n in zip(classes, counts, strict=True)
            if n < FOLDS
        )
        raise InputError(
            f"Class {format_list(rare)}: too few for {FOLDS} folds, each of which must test every "
            "class. Add --subjects that have more, or leave out those that have these few."
        )
    return block_folds(cohort, np.arange(len(cohort.labels)), FOLDS, shuffle=True)


def block_folds(
    cohort: Cohort, rows: NDArray[np.intp], most: int, *, shuffle: bool = False
) -> list[Fold]:
    """Stratified folds of whole blocks. Only independent trials are ever shuffled."""
    _, firsts, members = np.unique(cohort.blocks[rows], return_index=True, return_inverse=True)
    labels = cohort.labels[rows[firsts]]
    classes, counts = np.unique(labels, return_counts=True)
    if counts.min() < 2:
        raise InputError(
            f"The trials of class {classes[counts.argmin()]} form one block, so a model could just "
            "tell early from late. Hold out whole sessions or subjects. If the trials were only "
            "sorted by class, give them in their recorded order."
        )
    shuffle = shuffle and len(firsts) == len(rows)
    count = min(most, counts.min())
    splitter = StratifiedKFold(count, shuffle=shuffle, random_state=0 if shuffle else None)
    tests = (np.isin(members, test) for _, test in splitter.split(labels, labels))
    return [Fold(POOLED, rows[~test], rows[test]) for test in tests]


def group_folds(
    groups: NDArray[np.str_], most: int, labels: NDArray[Any] | None = None
) -> list[Fold]:
    """The groups are dealt in turn into folds; with ``labels``, by the classes that they have."""
    names = natural_sort(groups)
    if labels is not None:
        names.sort(key=lambda name: sorted(set(labels[groups == name])))
    tests = (np.isin(groups, names[first::most]) for first in range(min(most, len(names))))
    return [Fold(POOLED, np.flatnonzero(~test), np.flatnonzero(test)) for test in tests]


def within_sessions(cohort: Cohort, which: slice) -> list[Fold]:
    """Stratified folds inside ``which`` of each subject's sessions."""
    _all_sessions("Cross-validation", cohort)
    if cohort.session_folds is None:
        raise InputError("This table pools its subjects and sessions. Use --protocol kfold.")
    folds = []
    for subject in natural_sort(cohort.subjects):
        is_subject = cohort.subjects == subject
        for session in natural_sort(cohort.sessions[is_subject])[which]:
            rows = np.flatnonzero(is_subject & (cohort.sessions == session))
            classes, counts = np.unique(cohort.labels[rows], return_counts=True)
            if counts.min() < cohort.session_folds:
                raise InputError(
                    f"Session {session} of subject {subject} has "
                    f"{format_count(counts.min(), 'trial')} of class {classes[counts.argmin()]}: "
                    f"too few for {cohort.session_folds} folds. Leave that subject out with "
                    "--subjects, or use another --protocol."
                )
            with error_context(f"Session {session} of subject {subject}"):
                splits = block_folds(cohort, rows, cohort.session_folds, shuffle=True)
            folds += [replace(fold, subject=subject) for fold in splits]
    return folds


def subject_folds(cohort: Cohort) -> list[Fold]:
    """The subjects are dealt in turn into five folds, or into one each where there are fewer."""
    _all_sessions("subject-kfold", cohort)
    names = natural_sort(cohort.subjects)
    if len(names) < 2:
        raise InputError(
            f"subject-kfold needs more than subject {names[0]}. Add subjects, or use kfold."
        )
    return group_folds(cohort.subjects, FOLDS, cohort.labels if cohort.dependence else None)


def calibrated_subject_folds(cohort: Cohort) -> list[Fold]:
    """Folds of whole subjects. A tested subject's first session calibrates, and is not scored."""
    first = np.zeros(len(cohort.subjects), bool)
    for subject in natural_sort(cohort.subjects):
        is_subject = cohort.subjects == subject
        sessions = natural_sort(cohort.sessions[is_subject])
        if len(sessions) < 2:
            raise InputError(
                f"subject-calibrated needs a session to calibrate on and a later one, but subject "
                f"{subject} has one. Use --protocol subject-kfold."
            )
        first |= is_subject & (cohort.sessions == sessions[0])
    return [
        Fold(POOLED, train, test[~first[test]], test[first[test]])
        for train, test in subject_folds(cohort)
    ]


def new_subject_folds(cohort: Cohort) -> list[Fold]:
    """The other subjects train. Of the person's own sessions, those of ``holdout`` are scored.

    Where someone has only one session, each third of a person's trials is scored in turn.
    """
    if len(set(cohort.subjects)) < 2:
        raise InputError(
            "new-person needs at least two subjects. For one, use the command calibrate."
        )
    labels, folds = cohort.labels, leave_one_subject_out(replace(cohort, test_sessions=None))
    if cohort.test_sessions or all(len(set(cohort.sessions[fold.test])) > 1 for fold in folds):
        splits = [[tuple(fold)] for fold in hold_out_sessions(cohort)]
    else:
        splits = [_thirds(fold.test, labels) for fold in folds]
    for fold, fold_splits in zip(folds, splits, strict=True):
        if absent := [
            label for pool, _ in fold_splits for label in np.setdiff1d(labels, labels[pool])
        ]:
            raise InputError(
                f"Subject {fold.subject} has no trial of {absent[0]} to calibrate on. Change "
                "--test-sessions, or leave that subject out with --subjects."
            )
    calibration_splits = (
        [s for pool, test in fold_splits for s in draw_calibration_splits(pool, test, labels)]
        for fold_splits in splits
    )
    return [
        replace(
            fold,
            test=np.concatenate([split.test for split in fold_splits]),
            calibration_splits=fold_splits,
        )
        for fold, fold_splits in zip(folds, calibration_splits, strict=True)
    ]


def _thirds(rows: NDArray[np.intp], labels: NDArray[Any]) -> list[tuple[NDArray[np.intp], ...]]:
    """The rest, and a third of each class's consecutive trials."""
    parts = [np.array_split(rows[labels[rows] == label], 3) for label in np.unique(labels[rows])]
    tests = (np.sort(np.concatenate(side)) for side in zip(*parts, strict=True))
    return [(np.setdiff1d(rows, test), test) for test in tests if len(test)]


def inter_patient_folds(cohort: Cohort) -> list[Fold]:
    """DS1 against DS2. Patients who are not MIT-BIH's go to the two sides in turn."""
    _all_sessions("inter-patient", cohort)
    names = natural_sort(cohort.subjects)
    sides = [[record for record in side.split() if record in names] for side in (DS1, DS2)]
    if not any(sides):
        sides = [names[::2], names[1::2]]
    if not all(sides):
        raise InputError(
            "inter-patient needs patients to train on and others to test on, but "
            f"{format_list(names)} fall on one side. Add --subjects; in MIT-BIH, 101 and 106 "
            "train, and 100 and 200 test."
        )
    if unused := [name for name in names if name not in sides[0] + sides[1]]:
        warnings.warn(f"Records {format_list(unused)} are in neither DS1 nor DS2.", stacklevel=2)
    train, test = (np.flatnonzero(np.isin(cohort.subjects, side)) for side in sides)
    return [Fold(POOLED, train, test)]


def cross_database_folds(cohort: Cohort) -> list[Fold]:
    """The patients of other databases train, and those of the data set itself are tested."""
    _all_sessions("new-database", cohort)
    elsewhere = np.char.find(cohort.subjects, ELSEWHERE) >= 0
    if elsewhere.all() or not elsewhere.any():
        raise InputError(
            "new-database needs patients of two databases. Use pinnac's table new-databases, "
            "with two --subjects or more."
        )
    return [Fold(POOLED, np.flatnonzero(elsewhere), np.flatnonzero(~elsewhere))]


PROTOCOLS = {
    "loso": Protocol(leave_one_subject_out, "leave one subject out"),
    "loso-best-epoch": Protocol(
        leave_one_subject_out,
        "loso, scored at the epoch with the best test accuracy, which leaks",
        leaks=True,
        picks_epoch=True,
    ),
    "holdout": Protocol(hold_out_sessions, "one model per subject, tested on held-out sessions"),
    "shuffled-windows": Protocol(
        shuffle_windows,
        "overlapping windows of one trial are on both sides, which leaks",
        leaks=True,
        splits_windows=True,
    ),
    "kfold": Protocol(stratified_folds, "stratified folds, with every subject on both sides"),
    "kfold-peeking": Protocol(
        stratified_folds,
        "kfold, with early stopping on the fold that is scored, which leaks",
        leaks=True,
        peeks=True,
    ),
    "subject-kfold": Protocol(subject_folds, "five folds of whole subjects"),
    "subject-calibrated": Protocol(
        calibrated_subject_folds,
        "five folds of whole subjects, whose first session calibrates without labels and whose "
        "later ones are scored",
    ),
    "new-person": Protocol(
        new_subject_folds,
        "trained on the other subjects, calibrated on some of the person's trials, and scored on "
        "others of theirs",
        calibrates=True,
    ),
    "kfold-first": Protocol(
        partial(within_sessions, which=slice(1)),
        "stratified folds within a subject's first session",
    ),
    "kfold-last": Protocol(
        partial(within_sessions, which=slice(-1, None)),
        "stratified folds within a subject's last session",
    ),
    "inter-patient": Protocol(
        inter_patient_folds, "trained on some patients and tested on the others"
    ),
    "new-database": Protocol(cross_database_folds, "trained on the patients of other databases"),
}
