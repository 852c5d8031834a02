"""The one rule that tells whose recording a file is, from its path."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, identifier

_START, _END = r"(?<![a-z0-9])", r"(?![0-9a-z])"
_RUN = r"(?:(?:r|run|s|ses|session|day|t)\d+)?"
# From the surest form to the least sure: sub-01, subject3 and S001R04; P01 and patient7, but not
# the paradigm P300; S01, C01, H01, and A01T or B0101T of BCI Competition IV.
_EXPLICIT = re.compile(rf"{_START}(?:sub(?:j|ject)?(?:-([^\W_]+)|[_ ]?(\d+))|S(\d+)R\d)", re.I)
_ABBREVIATED = [
    re.compile(
        rf"{_START}((?:p(?!300)|(?:pp|pt|vp|hc|pat|patient|participant|person|user|volunteer"
        rf"|control|ctrl|healthy)[-_ ]?)\d+){_RUN}{_END}",
        re.I,
    ),
    re.compile(
        rf"{_START}(?:s(\d{{2,3}}){_RUN}|([ch]\d{{2,3}}){_RUN}|([ab]\d\d)(?:\d\d)?[te]){_END}", re.I
    ),
]
_NEARBY = 3  # last parts of a path; a short code further up is a disk's or a project's
# Words in the names of folders that hold a session, a kind of data or a group, and not a person
_NO_PERSON = re.compile(
    r"(ses|sess|session|day|week|visit|run|block|trial|task|rest|group|pre|post|before|after|"
    r"morning|evening|(mon|tues|wednes|thurs|fri|satur|sun)day|first|second|later|old|new|"
    r"train|training|test|testing|val|validation|eval|calib|calibration|online|offline|target|"
    r"eeg|ecg|raw|edf|csv|data|dataset|record|recording|file|export|copy|backup|tmp|temp|"
    r"download|desktop|document|patient|control|healthy)s?"
)
_DATE = re.compile(r"\d{4}\D?\d\d\D?\d\d|\d\d\D\d\d\D\d\d")
_BEFORE_RUN = re.compile(r"(.+?)[-_ .](?:run|ses|session|day|block|rec|trial)[-_ ]?\d", re.I)


def subject_in_path(path: Path) -> str:
    """The subject that a code in the path names, or ``UNKNOWN_SUBJECT``."""
    if found := _EXPLICIT.findall(path.as_posix()):
        return identifier("".join(found[-1]))
    for pattern in _ABBREVIATED:
        if found := pattern.findall("/".join(path.parts[-_NEARBY:])):
            return identifier(re.sub(r"[-_ ]", "", "".join(found[-1])).upper())
    return UNKNOWN_SUBJECT


def subject_folder(path: Path) -> Path | None:
    """The nearest of the two folders above a file whose name could be a person's."""
    folders = (folder for folder in path.parents[:2] if _could_be_person(folder.name))
    return next(folders, None)


def find_subjects(
    paths: Sequence[Path], labels: Sequence[str] = (), stated: Sequence[str] | None = None
) -> list[str]:
    """Each file's subject, or ``UNKNOWN_SUBJECT``. ``labels`` are the classes of one-class files.

    What the user ``stated`` comes first, then a code in the path, then the folders in which the
    paths differ.
    """
    if stated:
        return _one_spelling(stated_subjects(stated, len(paths)))
    subjects = [subject_in_path(path) for path in paths]
    unnamed = [
        path for path, subject in zip(paths, subjects, strict=True) if subject == UNKNOWN_SUBJECT
    ]
    guesses = _by_folder(unnamed, labels)
    if labels and len(set(guesses) - {UNKNOWN_SUBJECT}) < 2:
        # Only here is a person on both sides a leak, so only here does alice_run1 name one.
        guesses = [_before_run(path, labels) for path in unnamed]
    if len(set(guesses) - {UNKNOWN_SUBJECT}) > 1:
        guessed = dict(zip(unnamed, guesses, strict=True))
        subjects = [guessed.get(path, name) for path, name in zip(paths, subjects, strict=True)]
    return _one_spelling(subjects)


def stated_subjects(names: Sequence[str], n_files: int) -> list[str]:
    if len(names) not in (1, n_files):
        raise InputError(
            f"--subjects has {len(names)} names for {format_count(n_files, 'file')}. Give one for "
            "each file, in their order, or one for all."
        )
    return [identifier(name) for name in names] * (n_files // len(names))


def describe_subjects(paths: Sequence[Path], subjects: Sequence[str]) -> str:
    if set(subjects) == {UNKNOWN_SUBJECT}:
        return "People: the paths name none. --subjects says who is in each file."
    files: dict[str, list[str]] = {}
    for path, subject in zip(paths, subjects, strict=True):
        files.setdefault("not named" if subject == UNKNOWN_SUBJECT else subject, []).append(
            path.name
        )
    groups = (f"{subject} ({format_list(names, 4)})" for subject, names in files.items())
    return f"People: {format_list(groups, 200)}. --subjects corrects that."


def _by_folder(paths: Sequence[Path], labels: Sequence[str]) -> list[str]:
    """The outermost folder that could be a person's, below those that all paths share."""
    folders = [path.absolute().parent.parts for path in paths]
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))))
    if shared <= 1:  # they lie on different disks, and not in one study
        return [UNKNOWN_SUBJECT] * len(paths)
    candidates = (parts[max(shared, len(parts) - _NEARBY) :] for parts in folders)
    return [
        next(
            (identifier(name) for name in names if _could_be_person(name, labels)), UNKNOWN_SUBJECT
        )
        for names in candidates
    ]


def _before_run(path: Path, labels: Sequence[str]) -> str:
    found = _BEFORE_RUN.match(path.name)
    return identifier(found[1]) if found and _could_be_person(found[1], labels) else UNKNOWN_SUBJECT


def _could_be_person(name: str, labels: Sequence[str] = ()) -> bool:
    words = re.findall(r"[^\W\d_]+", name.casefold())
    classes = {label.casefold().removesuffix("s") for label in labels}
    is_class = not classes.isdisjoint(w.removesuffix("s") for w in [name.casefold(), *words])
    is_other = is_class or _DATE.match(name) or any(map(_NO_PERSON.fullmatch, words))
    return any(map(str.isalnum, name)) and not is_other


def _one_spelling(subjects: Sequence[str]) -> list[str]:
    first = {subject.casefold(): subject for subject in reversed(subjects)}
    return [first[subject.casefold()] for subject in subjects]
