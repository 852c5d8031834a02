"""Splitting whole trials into folds. A protocol sees subjects and sessions, and never a label."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import InputError, listing
from physioprior.recordings.identifiers import in_order, select

Names = NDArray[np.str_]  # one per trial


@dataclass(frozen=True, eq=False)
class Fold:
    subject: str  # "all" where the test set pools subjects
    train: NDArray[np.intp]
    test: NDArray[np.intp]


@dataclass(frozen=True)
class Protocol:
    split: Callable[[Names, Names, Sequence[str] | None], list[Fold]]
    description: str


def leave_one_subject_out(
    subjects: Names, _sessions: Names, test_sessions: Sequence[str] | None
) -> list[Fold]:
    if test_sessions is not None:
        raise InputError(
            "loso tests on all sessions. Drop --test-sessions, or add --protocol holdout."
        )
    names = in_order(subjects)
    if len(names) < 2:
        raise InputError(
            f"loso needs at least two subjects, but there is only subject {names[0]}. Add "
            "subjects, or use --protocol holdout across sessions."
        )
    return [Fold(s, np.flatnonzero(subjects != s), np.flatnonzero(subjects == s)) for s in names]


def hold_out_sessions(
    subjects: Names, sessions: Names, test_sessions: Sequence[str] | None
) -> list[Fold]:
    """One model per subject. Without ``test_sessions``, each subject's last session is the test."""
    chosen = test_sessions and select("session", test_sessions, sessions, "these data")
    folds = []
    for subject in in_order(subjects):
        own = subjects == subject
        have = in_order(sessions[own])
        held = np.isin(sessions, chosen or have[-1:])
        train, test = np.flatnonzero(own & ~held), np.flatnonzero(own & held)
        if not (len(train) and len(test)):
            raise InputError(
                f"holdout leaves subject {subject}, with session {listing(have)}, nothing to "
                f"{'test' if len(train) else 'train'} on. Change --test-sessions or --subjects, "
                "or use --protocol loso."
            )
        folds.append(Fold(subject, train, test))
    return folds


PROTOCOLS = {
    "loso": Protocol(leave_one_subject_out, "leave one subject out"),
    "holdout": Protocol(hold_out_sessions, "one model per subject, tested on held-out sessions"),
}
