"""Finding duplicated recordings, which leak if they are on both sides of a split."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.preprocessing import normalize

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.evaluation.dependence import SAME_TRIAL, duplicate_trials, phase_sketches
from physioprior.evaluation.folds import Examples, Fold, Names
from physioprior.signals.arrays import Float32Array
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import natural_sort
from physioprior.signals.trials import Trials

# Heuristics: up to 32 of a subject's examples are looked for in every other subject, and 10% of
# them must be found.
_MAX_PROBES, _MIN_MATCHED = 32, 0.1
_SAME_BEAT = 0.999  # the cosine from which two sketches are one beat

SubjectPairs = Sequence[tuple[str, str]]


def find_duplicate_subjects(examples: Examples) -> SubjectPairs:
    """Pairs of subjects who share recordings, whatever their order, scale and offset."""
    assert examples.subjects is not None
    subjects, names = examples.subjects, natural_sort(np.unique(examples.subjects))
    if isinstance(examples, Trials):
        sketches, threshold = phase_sketches(examples), SAME_TRIAL
    else:
        sketches, threshold = _beat_sketches(examples), _SAME_BEAT
    pairs = set()  # of indices into names
    for index, name in enumerate(names):
        rows = np.flatnonzero(subjects == name)
        probes = rows[:: math.ceil(len(rows) / _MAX_PROBES)]
        probe, match = np.nonzero(sketches[probes] @ sketches.T > threshold)
        for other in set(subjects[match]) - {name}:
            if len(set(probe[subjects[match] == other])) >= max(_MIN_MATCHED * len(probes), 2):
                pairs.add(tuple(sorted((index, names.index(other)))))
    copies = tuple((names[first], names[second]) for first, second in sorted(pairs))
    if copies:
        warnings.warn(
            f"Subjects {format_list(f'{a} and {b}' for a, b in copies)} have nearly identical "
            "recordings. Neither is trained on where the other is tested.",
            stacklevel=2,
        )
    return copies


def drop_duplicate_trials(trials: Trials) -> Trials:
    """Keep each trial once. A copy with another class stays, and `Dependence` tracks it."""
    originals, copies = duplicate_trials(trials).nonzero()
    labels = np.zeros(len(trials)) if trials.labels is None else trials.labels
    is_later, same_class = originals < copies, labels[originals] == labels[copies]
    if n_conflicts := len(set(copies[is_later & ~same_class])):
        warnings.warn(
            f"Found {format_count(n_conflicts, 'trial')} twice with different classes. Check the "
            "labels.",
            stacklevel=2,
        )
    repeated = np.unique(copies[is_later & same_class])
    if not len(repeated):
        return trials
    count = format_count(len(repeated), "trial")
    warnings.warn(f"Left out {count} as copies of others. Each counts once.", stacklevel=2)
    return trials[np.setdiff1d(np.arange(len(trials)), repeated)]


def _beat_sketches(beats: Beats) -> Float32Array:
    """The change from beat to beat, at unit length: (beats, features).

    Different people's beats resemble each other, but these changes do not.
    """
    changes = np.diff(beats.signals, axis=0, prepend=beats.signals[:1])
    changes = changes if beats.sfreq is None else np.diff(changes, axis=1)
    return normalize(changes / np.maximum(changes.std(axis=0), 1e-12))


def exclude_duplicate_subjects(fold: Fold, subjects: Names, copies: SubjectPairs) -> Fold:
    """Drop from the training set any subject who is a copy of a test subject.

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
