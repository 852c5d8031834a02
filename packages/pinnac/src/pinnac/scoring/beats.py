"""The beat-by-beat comparison, after WFDB's bxb."""

import numpy as np
from numpy.typing import NDArray

from pinnac.ecg.annotations import Annotations
from pinnac.ecg.spans import within
from pinnac.scoring.counts import Counts
from pinnac.scoring.matching import match_beats

_NO_BEAT = ""
# Class → the reference classes on which reporting it is no error
_EXCUSED = {"V": ["F", "Q"], "S": ["Q"], "N": [], "F": [], "Q": []}


def compare_beats(reference: Annotations, reported: Annotations, start: float) -> dict[str, Counts]:
    """Counts for ``QRS``, which is any beat, and for each AAMI class."""
    truth, said = _label_pairs(reference, reported, start)
    is_beat, is_reported = truth != _NO_BEAT, said != _NO_BEAT
    matched = _count(is_beat & is_reported)
    counts = {"QRS": Counts(_count(is_beat), matched, _count(is_reported), matched)}
    for label, excused in _EXCUSED.items():
        hits = _count((truth == label) & (said == label))
        unscored = _count(np.isin(truth, excused) & (said == label))
        counts[label] = Counts(
            reference=_count(truth == label),
            found=hits,
            reported=_count(said == label) - unscored,
            correct=hits,
            negatives=_count((truth != label) & is_reported) - unscored,
            unscored=unscored,
        )
    return counts


def _label_pairs(
    reference: Annotations, reported: Annotations, start: float
) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
    """Both labels of each scored beat. A missed or a false beat has one only."""
    rows, partners = match_beats(reference.onsets, reported.onsets)
    answers = np.full(len(reference.onsets), _NO_BEAT, reported.labels.dtype)
    answers[rows] = reported.labels[partners]
    false = np.delete(np.arange(len(reported.onsets)), partners)
    times = np.r_[reference.onsets, reported.onsets[false]]
    truth = np.concatenate([reference.labels, np.full(len(false), _NO_BEAT)])
    said = np.concatenate([answers, reported.labels[false]])
    is_scored = (times >= start) & ~within(reference.spans("fast-activity"), times)
    return truth[is_scored], said[is_scored]


def _count(marks: NDArray[np.bool_]) -> int:
    return int(marks.sum())
