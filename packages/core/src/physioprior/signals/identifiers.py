"""Identifiers of subjects and sessions: their spelling, order, selection and digests."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_list

UNKNOWN_SUBJECT = "?"  # the subject of a file whose path does not name one
_DIGEST_PREFIX = "sha256:"


def normalise_id(value: object) -> str:
    """Normalise a subject or session: `1`, `"01"` and `"sub-01"` all become `"1"`."""
    text = re.sub(r"^(sub|ses)-", "", str(value).strip())
    integer = re.fullmatch(r"(\d+)([.,]0+)?", text)  # a spreadsheet may write 100 as 100.0
    return str(int(integer[1])) if integer else text


def subject_digest(name: object) -> str:
    """Hash a subject's name for a model file. A digest or `UNKNOWN_SUBJECT` is returned as is."""
    text = normalise_id(name).casefold()
    if text == UNKNOWN_SUBJECT or text.startswith(_DIGEST_PREFIX):
        return text
    return _DIGEST_PREFIX + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def subject_digests(subjects: NDArray[Any] | None, n_trials: int) -> NDArray[np.str_]:
    """Hash the subject of each trial. Without subjects, all `n_trials` are `UNKNOWN_SUBJECT`."""
    if subjects is None:
        return np.full(n_trials, UNKNOWN_SUBJECT)
    names, inverse = np.unique(np.ravel(subjects), return_inverse=True)
    return np.array([subject_digest(name) for name in names])[inverse]


def alignment_groups(subjects: NDArray[Any], labels: NDArray[Any]) -> NDArray[np.int64]:
    """Number the subjects from 0, but put all subjects with a single class into one group.

    Aligning such a subject alone would remove the class difference.
    """
    groups = np.unique(subjects, return_inverse=True)[1].ravel()
    single_class = [group for group in set(groups) if len(set(labels[groups == group])) == 1]
    merged = np.where(np.isin(groups, single_class), -1, groups)
    return np.unique(merged, return_inverse=True)[1]


def natural_sort(names: Iterable[str]) -> list[str]:
    """Return the distinct names, sorted so that 2 comes before 10."""
    distinct = {str(name) for name in names}
    return sorted(distinct, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))


def select_ids(
    kind: str, wanted: Iterable[object] | None, present: Iterable[str], where: str
) -> list[str]:
    """Return the wanted names, or by default all that are present, sorted.

    `kind` (such as "subject") and `where` are for the error message about an unknown name.
    """
    available = natural_sort(present)
    chosen = available if wanted is None else natural_sort(map(normalise_id, wanted))
    if unknown := [name for name in chosen if name not in available]:
        raise InputError(
            f"There is no {kind} {format_list(unknown)} in {where}. Choose from: "
            f"{format_list(available)}."
        )
    if not chosen:
        raise InputError(f"No {kind} was named. Choose from: {format_list(available)}.")
    return chosen


def session_masks(subjects: Any, sessions: Any) -> list[NDArray[np.bool_]]:
    """Return a mask of the examples for each pair of a subject and a session."""
    groups = np.unique(np.c_[subjects, sessions], axis=0, return_inverse=True)[1].ravel()
    return [groups == group for group in np.unique(groups)]
