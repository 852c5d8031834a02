"""Inferring the subject of a recording from its path."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.signals.identifiers import UNKNOWN_SUBJECT, normalise_id

_START, _END = r"(?<![a-z0-9])", r"(?![0-9a-z])"
_RUN = r"(?:(?:r|run|s|ses|session|day|t)\d+)?"
# From the most reliable form to the least: sub-01, subject3 and S001R04; P01 and patient7, but not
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
_N_LAST_PARTS = 3  # of a path that are searched; a short code further up names a disk or project
# Words in the names of folders that hold a session, a kind of data or a group, and not a person
_NON_SUBJECT_WORDS = re.compile(
    r"(ses|sess|session|day|week|visit|run|block|trial|task|rest|group|pre|post|before|after|"
    r"morning|evening|(mon|tues|wednes|thurs|fri|satur|sun)day|first|second|later|old|new|"
    r"train|training|test|testing|val|validation|eval|calib|calibration|online|offline|target|"
    r"eeg|ecg|raw|edf|csv|data|dataset|record|recording|file|export|copy|backup|tmp|temp|"
    r"download|desktop|document|patient|control|healthy)s?"
)
_DATE = re.compile(r"\d{4}\D?\d\d\D?\d\d|\d\d\D\d\d\D\d\d")
_BEFORE_RUN = re.compile(r"(.+?)[-_ .](?:run|ses|session|day|block|rec|trial)[-_ ]?\d", re.I)


def subject_in_path(path: Path) -> str:
    """Return the subject that a code in the path names, or ``UNKNOWN_SUBJECT``."""
    if matches := _EXPLICIT.findall(path.as_posix()):
        return normalise_id("".join(matches[-1]))
    for pattern in _ABBREVIATED:
        if matches := pattern.findall("/".join(path.parts[-_N_LAST_PARTS:])):
            return normalise_id(re.sub(r"[-_ ]", "", "".join(matches[-1])).upper())
    return UNKNOWN_SUBJECT


def subject_folder(path: Path) -> Path | None:
    """Return the nearer of the two folders above a file whose name could be a subject's."""
    folders = (folder for folder in path.parents[:2] if _could_be_subject(folder.name))
    return next(folders, None)


def find_subjects(
    paths: Sequence[Path], labels: Sequence[str] = (), stated: Sequence[str] | None = None
) -> list[str]:
    """Return each file's subject, or ``UNKNOWN_SUBJECT``.

    What the user ``stated`` comes first, then a code in the path, then the folders in which the
    paths differ. ``labels`` are the files' classes, if each file holds one class.
    """
    if stated:
        return _unify_case(stated_subjects(stated, len(paths)))
    subjects = {path: subject_in_path(path) for path in paths}
    unnamed = [path for path in paths if subjects[path] == UNKNOWN_SUBJECT]
    guesses = _subjects_from_folders(unnamed, labels)
    if labels and len(set(guesses) - {UNKNOWN_SUBJECT}) < 2:
        # Only with one class for each file does a subject on both sides of a split leak the class.
        # So only then is a weak hint used, such as alice_run1.
        guesses = [_subject_before_run(path, labels) for path in unnamed]
    if len(set(guesses) - {UNKNOWN_SUBJECT}) > 1:
        subjects.update(zip(unnamed, guesses, strict=True))
    return _unify_case([subjects[path] for path in paths])


def stated_subjects(names: Sequence[str], n_files: int) -> list[str]:
    """Return each file's subject from the names in --subjects."""
    if len(names) not in (1, n_files):
        raise InputError(
            f"--subjects has {len(names)} names for {format_count(n_files, 'file')}. Give one for "
            "each file, in their order, or one for all."
        )
    return [normalise_id(name) for name in names] * (n_files // len(names))


def describe_subjects(paths: Sequence[Path], subjects: Sequence[str]) -> str:
    if set(subjects) == {UNKNOWN_SUBJECT}:
        return "People: the paths name none. --subjects says who is in each file."
    files: dict[str, list[str]] = {}
    for path, subject in zip(paths, subjects, strict=True):
        name = "not named" if subject == UNKNOWN_SUBJECT else subject
        files.setdefault(name, []).append(path.name)
    groups = (f"{subject} ({format_list(names, 4)})" for subject, names in files.items())
    return f"People: {format_list(groups, 200)}. --subjects corrects that."


def _subjects_from_folders(paths: Sequence[Path], labels: Sequence[str]) -> list[str]:
    """For each path, the outermost folder that could be a subject's, below the shared folders."""
    folders = [path.absolute().parent.parts for path in paths]
    levels = zip(*folders, strict=False)
    n_shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    if n_shared <= 1:  # they lie on different disks, and not in one study
        return [UNKNOWN_SUBJECT] * len(paths)
    return [_first_subject(parts[n_shared:][-_N_LAST_PARTS:], labels) for parts in folders]


def _subject_before_run(path: Path, labels: Sequence[str]) -> str:
    match = _BEFORE_RUN.match(path.name)
    return _first_subject(match.groups() if match else (), labels)


def _first_subject(names: Sequence[str], labels: Sequence[str]) -> str:
    subjects = (normalise_id(name) for name in names if _could_be_subject(name, labels))
    return next(subjects, UNKNOWN_SUBJECT)


def _could_be_subject(name: str, labels: Sequence[str] = ()) -> bool:
    words = re.findall(r"[^\W\d_]+", name.casefold())
    classes = {label.casefold().removesuffix("s") for label in labels}
    is_class = any(word.removesuffix("s") in classes for word in [name.casefold(), *words])
    is_other = is_class or _DATE.match(name) or any(map(_NON_SUBJECT_WORDS.fullmatch, words))
    return any(map(str.isalnum, name)) and not is_other


def _unify_case(subjects: Sequence[str]) -> list[str]:
    """Names that differ only in letter case get the first of their spellings."""
    first = {subject.casefold(): subject for subject in reversed(subjects)}
    return [first[subject.casefold()] for subject in subjects]
