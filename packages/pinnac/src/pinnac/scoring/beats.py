"""The beat-by-beat comparison, following WFDB's bxb."""

import numpy as np
from numpy.typing import NDArray

from pinnac.ecg.annotations import Annotations
from pinnac.ecg.spans import within
from pinnac.scoring.counts import Counts
from pinnac.scoring.matching import match_beats

_NO_BEAT = ""
# Class → the reference classes on which reporting it is neither right nor wrong
_UNSCORED_ON = {"V": ["F", "Q"], "S": ["Q"], "N": [], "F": [], "Q": []}


def compare_beats(reference: Annotations, reported: Annotations, start: float) -> dict[str, Counts]:
    """Counts for ``QRS``, which is any beat, and for each AAMI class."""
    truth, predicted = _label_pairs(reference, reported, start)
    is_beat, is_reported = truth != _NO_BEAT, predicted != _NO_BEAT
    matched = _count(is_beat & is_reported)
    counts = {"QRS": Counts(_count(is_beat), matched, _count(is_reported), matched)}
    for label, unscored_on in _UNSCORED_ON.items():
        hits = _count((truth == label) & (predicted == label))
        unscored = _count(np.isin(truth, unscored_on) & (predicted == label))
        counts[label] = Counts(
            reference=_count(truth == label),
            found=hits,
            reported=_count(predicted == label) - unscored,
            correct=hits,
            negatives=_count((truth != label) & is_reported) - unscored,
            unscored=unscored,
        )
    return counts


def _label_pairs(
    reference: Annotations, reported: Annotations, start: float
) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
    """The reference and the reported label of each scored beat. A missed or false beat has one."""
    in_reference, in_reported = match_beats(reference.onsets, reported.onsets)
    matched_labels = np.full(len(reference.onsets), _NO_BEAT, reported.labels.dtype)
    matched_labels[in_reference] = reported.labels[in_reported]
    false_beats = np.delete(np.arange(len(reported.onsets)), in_reported)

    times = np.r_[reference.onsets, reported.onsets[false_beats]]
    truth = np.concatenate([reference.labels, np.full(len(false_beats), _NO_BEAT)])
    predicted = np.concatenate([matched_labels, reported.labels[false_beats]])
    is_scored = (times >= start) & ~within(reference.spans("fast-activity"), times)
    return truth[is_scored], predicted[is_scored]


def _count(mask: NDArray[np.bool_]) -> int:
    return int(mask.sum())
