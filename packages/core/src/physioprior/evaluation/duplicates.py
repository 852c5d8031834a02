"""Recordings that are there twice. Across a split, they leak."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from sklearn.preprocessing import normalize

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.evaluation.dependence import SAME_TRIAL, duplicate_trials, phase_sketches
from physioprior.evaluation.folds import Examples, Fold, Names
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import natural_sort
from physioprior.signals.trials import Trials

_PROBES = 32  # of each subject's examples are looked for among all others
_SHARED = 0.1  # of them must be found
_SAME_BEAT = 0.999  # the cosine from which two sketches are one beat

Sketches = NDArray[np.float32]  # (examples, features)


def find_duplicate_subjects(examples: Examples) -> tuple[tuple[str, str], ...]:
    """Pairs of subjects who share recordings, whatever their order, scale and offset."""
    assert examples.subjects is not None
    subjects, names = examples.subjects, natural_sort(np.unique(examples.subjects))
    if isinstance(examples, Trials):
        sketches, same = phase_sketches(examples), SAME_TRIAL
    else:
        sketches, same = normalize(_changes(examples)), _SAME_BEAT
    pairs = set()
    for name in names:
        subject_rows = np.flatnonzero(subjects == name)
        probes = subject_rows[:: -(-len(subject_rows) // _PROBES)]
        probe, match = np.nonzero(sketches[probes] @ sketches.T > same)
        for other in set(subjects[match]) - {name}:
            if len(set(probe[subjects[match] == other])) >= max(_SHARED * len(probes), 2):
                pairs.add(frozenset((name, str(other))))
    ordered = sorted(sorted(map(names.index, pair)) for pair in pairs)
    copies = tuple((names[first], names[second]) for first, second in ordered)
    if copies:
        warnings.warn(
            f"Subjects {format_list(f'{a} and {b}' for a, b in copies)} have nearly identical "
            "recordings. Neither is trained on where the other is tested.",
            stacklevel=2,
        )
    return copies


def drop_duplicate_trials(trials: Trials) -> Trials:
    """Each trial once. A copy with another class stays, and is never split from its original."""
    originals, copies = duplicate_trials(trials).nonzero()
    labels = np.zeros(len(trials)) if trials.labels is None else trials.labels
    is_later, agrees = originals < copies, labels[originals] == labels[copies]
    if conflicts := len(set(copies[is_later & ~agrees])):
        warnings.warn(
            f"Found {format_count(conflicts, 'trial')} twice with different classes. Check the "
            "labels.",
            stacklevel=2,
        )
    repeated = np.unique(copies[is_later & agrees])
    if not len(repeated):
        return trials
    warnings.warn(
        f"Left out {format_count(len(repeated), 'trial')} as copies of others. Each counts once.",
        stacklevel=2,
    )
    return trials[np.setdiff1d(np.arange(len(trials)), repeated)]


def _changes(beats: Beats) -> Sketches:
    """The change from beat to beat: anyone's beats resemble each other, but this does not."""
    changes = np.diff(beats.signals, axis=0, prepend=beats.signals[:1])
    changes = changes if beats.sfreq is None else np.diff(changes, axis=1)
    return changes / np.maximum(changes.std(axis=0), 1e-12)


def exclude_duplicate_subjects(
    fold: Fold, subjects: Names, copies: Sequence[tuple[str, str]]
) -> Fold:
    """The fold without training on a tested subject's copy.

    Where a protocol has both subjects on both sides, the second one is left out altogether.
    """
    train, test = fold.train, fold.test
    for pair in copies:
        leaking = [b for a, b in (pair, pair[::-1]) if a in subjects[test] and b in subjects[train]]
        if leaking:
            train = train[subjects[train] != leaking[0]]
        if len(leaking) == 2:
            test = test[subjects[test] != leaking[0]]
        if not len(train):
            raise InputError(
                f"Subjects {pair[0]} and {pair[1]} have the same recordings, which leaves nothing "
                "to train on. Add other subjects."
            )
    return replace(fold, train=train, test=test)
