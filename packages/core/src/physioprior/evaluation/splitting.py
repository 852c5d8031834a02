"""The leak-free protocols, for a model that no study declares."""

from collections.abc import Sequence
from dataclasses import replace

from physioprior._utils.errors import InputError, check_choice, format_list
from physioprior.evaluation.dependence import Dependence
from physioprior.evaluation.duplicates import exclude_duplicate_subjects, find_duplicate_subjects
from physioprior.evaluation.folds import Cohort, Examples, Fold
from physioprior.evaluation.protocols import PROTOCOLS
from physioprior.signals.trials import Trials


def split(
    examples: Examples, protocol: str, *, test_sessions: Sequence[int | str] | None = None
) -> list[Fold]:
    """The folds of ``Trials`` or ``Beats`` that have their labels and subjects.

    ``"loso"``, ``"subject-kfold"`` and ``"inter-patient"`` test on new people, and ``"holdout"``
    on each person's ``test_sessions``, by default the last. ``"kfold"``, ``"kfold-first"`` and
    ``"kfold-last"`` test on new examples of known people. Of two subjects with the same
    recordings, neither is trained on where the other is tested. Blocks of one class stay whole,
    and no trial that overlaps or copies a test trial is trained on.
    """
    honest = [
        name
        for name, candidate in PROTOCOLS.items()
        if not (candidate.leaks or candidate.calibrates)
    ]
    if protocol in PROTOCOLS and PROTOCOLS[protocol].leaks:
        raise InputError(f"The protocol {protocol} leaks. Choose from: {format_list(honest)}.")
    check_choice("protocol", protocol, honest)
    if isinstance(test_sessions, int | str) or (
        test_sessions is not None and not len(test_sessions)
    ):
        raise InputError(f"test_sessions is {test_sessions!r}. Give a list, such as [4, 5].")
    wanted = None if test_sessions is None else [str(session) for session in test_sessions]
    cohort = replace(Cohort.of(examples), test_sessions=wanted)
    if isinstance(examples, Trials):
        cohort = replace(cohort, dependence=Dependence.of(examples))
    folds, copies = PROTOCOLS[protocol].split(cohort), find_duplicate_subjects(examples)
    return [
        cohort.purged(exclude_duplicate_subjects(fold, cohort.subjects, copies)) for fold in folds
    ]
