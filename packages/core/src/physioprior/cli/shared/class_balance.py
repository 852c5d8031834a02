"""Adapting without labels centres a model on a person, so it needs every class equally often."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.laterality import class_index
from physioprior.signals.trials import Trials

_RAREST = 0.6  # the least ratio of the rarest class's trials to the commonest's; 4 to 6 passes


def class_indices(cues: Sequence[str], cut: EpochSpec, classes: Sequence[Any]) -> list[int | None]:
    """The place of each cue's class among ``classes``, if it has one."""
    labels = set((cut.events or {}).values())  # cues that were looked for already have theirs
    places = {
        name: class_index(name if name in labels else cut.label(name) or name, classes)
        for name in set(cues)
    }
    return [places[name] for name in cues]


def class_counts(
    cues: Sequence[str], cut: EpochSpec, classes: Sequence[Any]
) -> dict[str, int] | None:
    """The trials of each class, or None if the cues do not show that."""
    indices = class_indices(cues, cut, classes)
    if any(index is not None for index in indices):
        return {str(label): indices.count(index) for index, label in enumerate(classes)}
    kinds = Counter(cues)
    return dict(kinds) if len(kinds) == len(classes) else None


def is_balanced(counts: Mapping[str, int]) -> bool:
    return min(counts.values()) >= _RAREST * max(counts.values())


def describe_counts(counts: Mapping[str, int]) -> str:
    return format_list(f"{count} {label}" for label, count in sorted(counts.items()))


def check_balance(counts: Mapping[str, int] | None, remedy: str) -> None:
    if counts and not is_balanced(counts):
        raise InputError(
            f"The trials are {describe_counts(counts)}, and adapting without labels needs each "
            f"class about equally often. {remedy}"
        )


def equalise_window_counts(files: Mapping[Path, Trials], n_classes: int) -> dict[Path, Trials]:
    """For one person's files of one class each: as many windows of each as the shortest has."""
    if len(files) % n_classes:
        raise InputError(
            f"This model's recordings hold one class each, so adapting to "
            f"{format_count(len(files), 'file')} of a person would remove a class. Give the same "
            f"number of files for each of the {n_classes} classes."
        )
    count = min(map(len, files.values()))
    return {path: trials[np.arange(count) * len(trials) // count] for path, trials in files.items()}
