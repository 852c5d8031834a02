"""A labelled recording in a few figures, for the terminal and for the page."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physioprior.errors import listing
from pinnac.ecg.labelling import DECLINED, Labelled

DISCLAIMER = "This is research software and not a medical device. Do not base a diagnosis on it."
MEANINGS = {
    "N": "normal, or bundle-branch block",
    "S": "supraventricular ectopic",
    "V": "ventricular ectopic",
    "F": "fusion of ventricular and normal",
    "Q": "unclassified, or declined",
}


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def beat_counts(labelled: Labelled, classes: NDArray[Any]) -> dict[str, int]:
    names = {*classes.astype(str), DECLINED}
    counts = Counter(labelled.labels.tolist())
    return {
        name: counts[name]
        for name in [*filter(names.__contains__, MEANINGS), *sorted(names - MEANINGS.keys())]
    }


def heart_rate(labelled: Labelled) -> str:
    """The mean over usable time."""
    return f"{60 / np.mean(labelled.intervals):.0f} bpm" if len(labelled.intervals) else "unknown"


def unusable_time(labelled: Labelled) -> str:
    seconds = labelled.unusable_seconds
    return f"{seconds:.1f} s ({seconds / labelled.lead.seconds:.1%})"


def summary_line(labelled: Labelled, classes: NDArray[Any]) -> str:
    counts = listing(f"{name} {count}" for name, count in beat_counts(labelled, classes).items())
    return (
        f"{len(labelled.labels)} beats in {clock(labelled.lead.seconds)} of {labelled.lead.name}: "
        f"{counts}. Mean heart rate: {heart_rate(labelled)}. "
        f"Unusable time: {unusable_time(labelled)}."
    )
