"""The parts of MIT-BIH that the paper's tables use, recovered from its counts."""

from dataclasses import replace

import numpy as np

from physioprior._utils.errors import InputError, format_list
from physioprior.signals.beats import Beats
from physioprior.signals.identifiers import natural_sort

SUBSETS = {1: [*range(100, 110)], 2: [*range(113, 120), 121, 122, 123]}  # their records
CASES = {1: "N", 2: "V", 3: "S", 4: "F", 5: "Q"}  # the class that stands against the rest


def subset(number: int, beats: Beats) -> Beats:
    """The beats of one of the paper's subsets. Of another database, half of the patients."""
    assert beats.subjects is not None
    records, names = [str(record) for record in SUBSETS[number]], natural_sort(beats.subjects)
    if not any(len(name) == 3 for name in names):  # MIT-BIH's records have three digits
        records = np.array_split(names, 2)[number - 1].tolist()
    chosen = np.isin(beats.subjects, records)
    if not chosen.any():
        raise InputError(
            f"Subset {number} has none of the records {format_list(names, 10)}. Drop --subjects."
        )
    return beats[chosen]


def balanced_case(number: int, beats: Beats) -> Beats:
    """One class against the rest, with the larger side sampled down to the smaller."""
    assert beats.labels is not None
    name = CASES[number]
    sides = [np.flatnonzero(beats.labels == name), np.flatnonzero(beats.labels != name)]
    count = min(map(len, sides))
    if not count:
        raise InputError(f"It needs beats of class {name}, and others. Add --subjects with both.")
    rng = np.random.default_rng(number)
    chosen = beats[np.sort(np.concatenate([rng.permutation(side)[:count] for side in sides]))]
    return replace(chosen, labels=np.where(chosen.labels == name, name, f"not {name}"))
