"""Counting trials by class. Adapting without labels needs each class about equally often."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior._utils.errors import InputError, format_count, format_list
from physioprior.io.epoch_spec import EpochSpec
from physioprior.signals.laterality import class_index
from physioprior.signals.trials import Trials

NO_CLASS = -1  # the class index of a cue that belongs to no class

# Trials of the rarest class over those of the commonest. A heuristic: 4 to 6 passes.
_MIN_CLASS_RATIO = 0.6


def class_indices(cues: Sequence[str], spec: EpochSpec, classes: Sequence[Any]) -> list[int]:
    """The index in ``classes`` of each cue's class, or ``NO_CLASS``."""
    labels = set((spec.events or {}).values())  # cues that ``spec`` selected are already labels
    index_of = {}
    for cue in set(cues):
        index = class_index(cue if cue in labels else spec.label(cue) or cue, classes)
        index_of[cue] = NO_CLASS if index is None else index
    return [index_of[cue] for cue in cues]


def class_counts(cues: Sequence[str], spec: EpochSpec, classes: Sequence[Any]) -> dict[str, int]:
    """The number of trials in each class. Empty if the cues do not show the classes."""
    indices = class_indices(cues, spec, classes)
    if any(index != NO_CLASS for index in indices):
        return {str(label): indices.count(index) for index, label in enumerate(classes)}
    cue_counts = Counter(cues)
    return dict(cue_counts) if len(cue_counts) == len(classes) else {}


def is_balanced(counts: Mapping[str, int]) -> bool:
    return min(counts.values()) >= _MIN_CLASS_RATIO * max(counts.values())


def describe_counts(counts: Mapping[str, int]) -> str:
    return format_list(f"{count} {label}" for label, count in sorted(counts.items()))


def describe_labels(labels: NDArray[Any]) -> str:
    return describe_counts(Counter(labels))


def balance_files(
    files: dict[Path, Trials],
    counts: Mapping[str, int],
    classes: Sequence[Any],
    has_class_per_file: bool,
    remedy: str,
) -> dict[Path, Trials]:
    """Make one person's unlabelled files fit to adapt to, given their ``class_counts``.

    Unbalanced counts are refused. Files of one class each are thinned to equally many windows.
    """
    if counts and not is_balanced(counts):
        raise InputError(
            f"The trials are {describe_counts(counts)}, and adapting without labels needs each "
            f"class about equally often. {remedy}"
        )
    if counts or not has_class_per_file:
        return files
    if len(files) % len(classes):
        raise InputError(
            f"This model's recordings hold one class each, so adapting to "
            f"{format_count(len(files), 'file')} of a person would remove a class. Give the same "
            f"number of files for each of the {len(classes)} classes."
        )
    count = min(map(len, files.values()))
    return {path: trials[np.arange(count) * len(trials) // count] for path, trials in files.items()}
