"""Names of subjects and sessions."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list

UNKNOWN_SUBJECT = "?"  # the person in a file whose path names none
_DIGEST = "sha256:"


def identifier(value: object) -> str:
    """One spelling for one subject or session: ``1``, ``"01"`` and ``"sub-01"`` are ``"1"``."""
    text = re.sub(r"^(sub|ses)-", "", str(value).strip())
    whole = re.fullmatch(r"(\d+)([.,]0+)?", text)  # a spreadsheet may write 100 as 100.0
    return str(int(whole[1])) if whole else text


def subject_digest(name: object) -> str:
    """What a model file holds for a person's name. A digest and ``UNKNOWN_SUBJECT`` stay."""
    text = identifier(name).casefold()
    if text == UNKNOWN_SUBJECT or text.startswith(_DIGEST):
        return text
    return _DIGEST + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def subject_digests(subjects: NDArray[Any] | None, count: int) -> NDArray[np.str_]:
    """Of each of ``count`` trials."""
    if subjects is None:
        return np.full(count, UNKNOWN_SUBJECT)
    names, members = np.unique(np.ravel(subjects), return_inverse=True)
    return np.array([subject_digest(name) for name in names])[members]


def alignment_groups(subjects: NDArray[Any], labels: NDArray[Any]) -> NDArray[np.int64]:
    """Number the subjects from 0, with all who have a single class as one.

    Aligning such a subject alone would remove the class.
    """
    members = np.unique(subjects, return_inverse=True)[1].ravel()
    single = [member for member in set(members) if len(set(labels[members == member])) == 1]
    return np.unique(np.where(np.isin(members, single), -1, members), return_inverse=True)[1]


def natural_sort(names: Iterable[str]) -> list[str]:
    """The distinct names, sorted so that 2 precedes 10."""
    return sorted(
        {str(name) for name in names},
        key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name),
    )


def select(
    kind: str, wanted: Iterable[object] | None, present: Iterable[str], where: str
) -> list[str]:
    """The wanted names in order, or all that are present."""
    available = natural_sort(present)
    chosen = available if wanted is None else natural_sort(map(identifier, wanted))
    if unknown := [name for name in chosen if name not in available]:
        raise InputError(
            f"There is no {kind} {format_list(unknown)} in {where}. Choose from: "
            f"{format_list(available)}."
        )
    if not chosen:
        raise InputError(f"No {kind} was named. Choose from: {format_list(available)}.")
    return chosen


def each_session(subjects: Any, sessions: Any) -> list[NDArray[np.bool_]]:
    """The rows of each subject's sessions, from two arrays with a name for every example."""
    groups = np.unique(np.c_[subjects, sessions], axis=0, return_inverse=True)[1].ravel()
    return [groups == group for group in np.unique(groups)]
