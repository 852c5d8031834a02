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
    """Split trials or beats into folds that do not leak.

    If two subjects have the same recordings, neither is trained on where the other is tested.
    Blocks of one class stay whole, and no trial that overlaps or copies a test trial is trained on.

    Parameters
    ----------
    examples : Trials or Beats
        With their labels and subjects. Give trials in their recorded order.
    protocol : str
        `"loso"`, `"subject-kfold"`, `"subject-calibrated"`, `"inter-patient"` and
        `"new-database"` test on new people. `"holdout"` tests on each person's `test_sessions`.
        `"kfold"`, `"kfold-first"` and `"kfold-last"` test on new examples of known people.
    test_sessions : sequence of int or str, optional
        The sessions that `"holdout"` tests on. The default is each person's last session.

    Returns
    -------
    list of Fold
        Each unpacks into the row numbers `train, test`.

    Raises
    ------
    InputError
        If the protocol is unknown or leaks, or the examples cannot be split in that way.
    """
    allowed = [name for name, entry in PROTOCOLS.items() if not (entry.leaks or entry.calibrates)]
    if protocol in PROTOCOLS and PROTOCOLS[protocol].leaks:
        raise InputError(f"The protocol {protocol} leaks. Choose from: {format_list(allowed)}.")
    check_choice("protocol", protocol, allowed)
    sessions = None
    if test_sessions is not None:
        if isinstance(test_sessions, int | str) or not len(test_sessions):
            raise InputError(f"test_sessions is {test_sessions!r}. Give a list, such as [4, 5].")
        sessions = [str(session) for session in test_sessions]
    cohort = replace(Cohort.from_examples(examples), test_sessions=sessions)
    if isinstance(examples, Trials):
        cohort = replace(cohort, dependence=Dependence.from_trials(examples))
    folds = PROTOCOLS[protocol].split(cohort)
    copies = find_duplicate_subjects(examples)
    return [cohort.purge(exclude_duplicate_subjects(f, cohort.subjects, copies)) for f in folds]
