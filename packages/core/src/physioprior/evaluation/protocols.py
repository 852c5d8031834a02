"""The protocols that split examples into folds. A protocol never sees a signal."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.model_selection import StratifiedKFold

from physioprior._utils.errors import InputError, error_context, format_count, format_list
from physioprior.evaluation.calibration_splits import draw_calibration_splits
from physioprior.evaluation.folds import POOLED, Cohort, Fold, Labels, Names, stratified_sample
from physioprior.signals.arrays import BoolArray, Float64Array, IndexArray
from physioprior.signals.identifiers import natural_sort, select_ids

DATABASE_SEPARATOR = "/"  # between another database's name and a record's, as in svdb/800
N_FOLDS = 5
_PATIENCE = 30  # epochs, as in the code of PA-TCNet's authors
# The division of MIT-BIH's unpaced records by de Chazal et al. (2004).
DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"


@dataclass(frozen=True)
class Protocol:
    split: Callable[[Cohort], list[Fold]]
    description: str
    leaks: bool = False
    splits_windows: bool = False  # it is given windows in place of trials
    stops_on_test: bool = False  # early stopping uses the labelled test examples
    picks_epoch: bool = False  # the epoch that is scored is the one that best_epoch finds
    calibrates: bool = False  # its folds have calibration splits, which repeat their test rows


def best_epoch(probabilities: Float64Array, correct: BoolArray) -> int:
    """The epoch, from 1, with the best test accuracy before the test loss stalls for 30 epochs.

    `probabilities` is (epochs, examples, classes), and `correct` the one-hot (examples, classes).
    """
    losses = -np.log(np.maximum((probabilities * correct).sum(axis=2), 1e-12)).mean(axis=1)
    hits = correct[np.arange(len(correct)), probabilities.argmax(axis=2)].sum(axis=1)
    stalled = (e for e in range(len(losses)) if e - losses[: e + 1].argmin() >= _PATIENCE)
    last_epoch = next(stalled, len(losses))
    return int(hits[: last_epoch + 1].argmax()) + 1


def _refuse_test_sessions(protocol: str, cohort: Cohort) -> None:
    if cohort.test_sessions is not None:
        raise InputError(
            f"{protocol} tests on all sessions. Drop --test-sessions, or add --protocol holdout."
        )


def _hold_out(is_test: BoolArray, subject: str = POOLED) -> Fold:
    return Fold(subject, np.flatnonzero(~is_test), np.flatnonzero(is_test))


def leave_one_subject_out(cohort: Cohort) -> list[Fold]:
    _refuse_test_sessions("loso", cohort)
    names = natural_sort(cohort.subjects)
    if len(names) < 2:
        raise InputError(
            f"loso needs at least two subjects, but there is only subject {names[0]}. Add "
            "subjects, or use --protocol holdout across sessions."
        )
    return [_hold_out(cohort.subjects == name, name) for name in names]


def hold_out_sessions(cohort: Cohort) -> list[Fold]:
    """One fold per subject. It tests on the user's sessions, else the default, else the last."""
    requested = cohort.test_sessions
    chosen = requested and select_ids("session", requested, cohort.sessions, "these data")
    folds = []
    for subject, is_subject, sessions in cohort.each_subject():
        is_test = np.isin(cohort.sessions, chosen or cohort.default_test_sessions or sessions[-1:])
        train, test = np.flatnonzero(is_subject & ~is_test), np.flatnonzero(is_subject & is_test)
        if not (len(train) and len(test)):
            raise InputError(
                f"holdout leaves subject {subject}, with session {format_list(sessions)}, nothing "
                f"to {'test' if len(train) else 'train'} on. Change --test-sessions or --subjects, "
                "or use --protocol kfold or loso."
            )
        folds.append(Fold(subject, train, test))
    return folds


def shuffle_windows(cohort: Cohort) -> list[Fold]:
    """One fold per subject. Each class's windows are drawn at random, whatever their trial.

    The test set is as large as under `holdout`, or a fifth where the data have one session. Where
    folds pool the subjects, this gives five stratified folds of windows.
    """
    if cohort.session_folds is None:
        return stratified_folds(cohort)
    if cohort.test_sessions is None and len(set(cohort.sessions)) == 1:
        fractions = dict.fromkeys(natural_sort(cohort.subjects), 1 / N_FOLDS)
    else:
        holdout = hold_out_sessions(cohort)
        fractions = {f.subject: len(f.test) / (len(f.test) + len(f.train)) for f in holdout}
    folds = []
    for subject, fraction in fractions.items():
        rows = np.flatnonzero(cohort.subjects == subject)
        test = stratified_sample(rows, cohort.labels, fraction)
        if len(test) == len(rows):
            raise InputError(f"Subject {subject} has too few windows to split. Add recordings.")
        folds.append(Fold(subject, np.setdiff1d(rows, test), test))
    return folds


def stratified_folds(cohort: Cohort) -> list[Fold]:
    """Folds within each session, or else over all examples. Every seed has the same folds."""
    _refuse_test_sessions("kfold", cohort)
    if cohort.session_folds:
        return within_sessions(cohort, slice(None))
    classes, counts = np.unique(cohort.labels, return_counts=True)
    if len(classes) < 2:
        raise InputError(f"All examples are of class {classes[0]}. Add --subjects with another.")
    sizes = zip(classes, counts, strict=True)
    if rare := [f"{label} has {format_count(n, 'example')}" for label, n in sizes if n < N_FOLDS]:
        raise InputError(
            f"Class {format_list(rare)}: too few for {N_FOLDS} folds, each of which must test "
            "every class. Add --subjects that have more, or leave out those that have these few."
        )
    return block_folds(cohort, np.arange(len(cohort.labels)), N_FOLDS, shuffle=True)


def block_folds(
    cohort: Cohort, rows: IndexArray, max_folds: int, *, shuffle: bool = False
) -> list[Fold]:
    """Stratified folds of whole blocks. `shuffle` applies only if all trials are independent."""
    _, starts, blocks = np.unique(cohort.blocks[rows], return_index=True, return_inverse=True)
    labels = cohort.labels[rows[starts]]  # one per block
    classes, counts = np.unique(labels, return_counts=True)
    if counts.min() < 2:
        raise InputError(
            f"The trials of class {classes[counts.argmin()]} form one block, so a model could just "
            "tell early from late. Hold out whole sessions or subjects. If the trials were only "
            "sorted by class, give them in their recorded order."
        )
    shuffle = shuffle and len(starts) == len(rows)
    n_folds = min(max_folds, counts.min())
    splitter = StratifiedKFold(n_folds, shuffle=shuffle, random_state=0 if shuffle else None)
    test_masks = (np.isin(blocks, test) for _, test in splitter.split(labels, labels))
    return [Fold(POOLED, rows[~is_test], rows[is_test]) for is_test in test_masks]


def group_folds(groups: Names, max_folds: int, labels: Labels | None = None) -> list[Fold]:
    """Assign whole groups to the folds in turn. `labels` spreads each set of classes evenly."""
    names = natural_sort(groups)
    if labels is not None:
        names.sort(key=lambda name: sorted(set(labels[groups == name])))
    n_folds = min(max_folds, len(names))
    return [_hold_out(np.isin(groups, names[first::n_folds])) for first in range(n_folds)]


def within_sessions(cohort: Cohort, which: slice) -> list[Fold]:
    """Stratified folds inside those of each subject's sessions that `which` selects."""
    _refuse_test_sessions("Cross-validation", cohort)
    if cohort.session_folds is None:
        raise InputError("This table pools its subjects and sessions. Use --protocol kfold.")
    folds = []
    for subject, is_subject, sessions in cohort.each_subject():
        for session in sessions[which]:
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
                session_folds = block_folds(cohort, rows, cohort.session_folds, shuffle=True)
            folds += [replace(fold, subject=subject) for fold in session_folds]
    return folds


def subject_folds(cohort: Cohort) -> list[Fold]:
    """Five folds of whole subjects, or one fold per subject where there are fewer."""
    _refuse_test_sessions("subject-kfold", cohort)
    names = natural_sort(cohort.subjects)
    if len(names) < 2:
        raise InputError(
            f"subject-kfold needs more than subject {names[0]}. Add subjects, or use kfold."
        )
    return group_folds(cohort.subjects, N_FOLDS, cohort.labels if cohort.dependence else None)


def calibrated_subject_folds(cohort: Cohort) -> list[Fold]:
    """Folds of whole subjects. A test subject's first session calibrates, and is not scored."""
    is_first = np.zeros(len(cohort.subjects), bool)
    for subject, is_subject, sessions in cohort.each_subject():
        if len(sessions) < 2:
            raise InputError(
                f"subject-calibrated needs a session to calibrate on and a later one, but subject "
                f"{subject} has one. Use --protocol subject-kfold."
            )
        is_first |= is_subject & (cohort.sessions == sessions[0])
    return [
        Fold(POOLED, train, test[~is_first[test]], calibration=test[is_first[test]])
        for train, test in subject_folds(cohort)
    ]


def new_subject_folds(cohort: Cohort) -> list[Fold]:
    """Train on the other subjects; calibrate and test on the subject's `holdout` split.

    If any subject has only one session, each third of every subject's trials is tested in turn.
    """
    if len(set(cohort.subjects)) < 2:
        raise InputError(
            "new-person needs at least two subjects. For one, use the command calibrate."
        )
    folds = leave_one_subject_out(replace(cohort, test_sessions=None))
    if cohort.test_sessions or all(len(sessions) > 1 for *_, sessions in cohort.each_subject()):
        inner = [[fold] for fold in hold_out_sessions(cohort)]
    else:
        inner = [_thirds(fold.test, cohort.labels) for fold in folds]
    return [_add_calibration(*pair, cohort.labels) for pair in zip(folds, inner, strict=True)]


def _add_calibration(fold: Fold, inner_folds: list[Fold], labels: Labels) -> Fold:
    """`inner_folds` split the test subject's trials into a calibration pool and a test set."""
    splits = []
    for pool, test in inner_folds:
        if len(missing := np.setdiff1d(labels, labels[pool])):
            raise InputError(
                f"Subject {fold.subject} has no trial of {missing[0]} to calibrate on. Change "
                "--test-sessions, or leave that subject out with --subjects."
            )
        splits += draw_calibration_splits(pool, test, labels)
    return replace(fold, test=np.concatenate([s.test for s in splits]), calibration_splits=splits)


def _thirds(rows: IndexArray, labels: Labels) -> list[Fold]:
    """Three folds, each of which tests on a consecutive third of every class."""
    parts = [np.array_split(rows[labels[rows] == label], 3) for label in np.unique(labels[rows])]
    tests = (np.sort(np.concatenate(third)) for third in zip(*parts, strict=True))
    return [Fold(POOLED, np.setdiff1d(rows, test), test) for test in tests if len(test)]


def inter_patient_folds(cohort: Cohort) -> list[Fold]:
    """Train on DS1 and test on DS2. Patients of other databases go to the two sides in turn."""
    _refuse_test_sessions("inter-patient", cohort)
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
    """Train on the patients of other databases, and test on those of the data set itself."""
    _refuse_test_sessions("new-database", cohort)
    is_test = np.char.find(cohort.subjects, DATABASE_SEPARATOR) < 0
    if is_test.all() or not is_test.any():
        raise InputError(
            "new-database needs patients of two databases. Use pinnac's table new-databases, "
            "with two --subjects or more."
        )
    return [_hold_out(is_test)]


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
        stops_on_test=True,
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
