"""The run-by-run comparison, following WFDB's rxr."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.spans import interrupted, within
from pinnac.scoring.counts import Counts
from pinnac.scoring.matching import MATCH_WINDOW

_LONG_RUN = 6  # beats
RUN_LENGTHS = {"couplet": (2, 2), "short-run": (3, _LONG_RUN - 1), "long-run": (_LONG_RUN, np.inf)}
# Class → the labels that continue its run, and the kinds of episode that count as a long run
_RUN_MEMBERS = {"V": (["V", "F"], ["fast-activity"]), "S": (["S"], ["af", "flutter"])}


class _Runs(NamedTuple):
    """The runs of one class. Arrays have a value for each member (a beat or an episode) in turn."""

    starts: Float64Array
    ends: Float64Array
    beat_counts: NDArray[np.int64]  # the number of beats that the member counts as
    run_ids: NDArray[np.int64]

    def longest_between(self, start: float, end: float) -> int:
        """The most beats that any run has in this time."""
        inside = slice(self.ends.searchsorted(start), self.starts.searchsorted(end, "right"))
        run_ids = self.run_ids[inside]
        if not len(run_ids):
            return 0
        return int(np.bincount(run_ids - run_ids[0], self.beat_counts[inside]).max())

    def each_run(self) -> Iterator[tuple[float, float, int]]:
        """Yield the start, the end and the length of each run of two beats or more."""
        _, firsts, sizes = np.unique(self.run_ids, return_index=True, return_counts=True)
        lasts = firsts + sizes - 1
        lengths = np.add.reduceat(self.beat_counts, firsts)
        for run in np.flatnonzero(lengths > 1):
            yield self.starts[firsts[run]], self.ends[lasts[run]], lengths[run]


def compare_runs(reference: Annotations, reported: Annotations, start: float) -> dict[str, Counts]:
    """Counts for ``V-couplet``, ``V-short-run``, ``V-long-run``, and the same for S."""
    counts = {}
    for label, (labels, kinds) in _RUN_MEMBERS.items():
        true_runs = _find_runs(reference, labels, kinds)
        reported_runs = _find_runs(reported, labels, kinds)
        true_lengths = _length_pairs(true_runs, reported_runs, start)
        reported_lengths = _length_pairs(reported_runs, true_runs, start)
        for name, limits in RUN_LENGTHS.items():
            n_reference, n_found = _count_matches(true_lengths, *limits)
            n_reported, n_correct = _count_matches(reported_lengths, *limits)
            counts[f"{label}-{name}"] = Counts(n_reference, n_found, n_reported, n_correct)
    return counts


def _find_runs(annotations: Annotations, labels: list[str], kinds: list[str]) -> _Runs:
    episodes = annotations.spans(*kinds)
    is_outside = ~within(episodes, annotations.onsets)
    onsets = annotations.onsets[is_outside]
    is_ectopic = np.isin(annotations.labels[is_outside], labels)

    spans = np.r_[np.c_[onsets, onsets], episodes]
    beat_counts = np.r_[is_ectopic.astype(np.int64), np.full(len(episodes), _LONG_RUN)]
    order = np.argsort(spans[:, 0], kind="stable")
    (starts, ends), beat_counts = spans[order].T, beat_counts[order]

    # Any other beat ends a run, and so does unusable time.
    is_member = beat_counts > 0
    is_break = ~is_member
    is_break[1:] |= interrupted(starts, annotations.spans("unusable"))
    run_ids = is_break.cumsum()
    return _Runs(starts[is_member], ends[is_member], beat_counts[is_member], run_ids[is_member])


def _length_pairs(runs: _Runs, others: _Runs, start: float) -> list[tuple[int, int]]:
    """Each run's length, and that of the longest of the ``others`` at the same time."""
    return [
        (length, others.longest_between(run_start - MATCH_WINDOW, run_end + MATCH_WINDOW))
        for run_start, run_end, length in runs.each_run()
        if run_end >= start
    ]


def _count_matches(
    pairs: list[tuple[int, int]], min_length: float, max_length: float
) -> tuple[int, int]:
    """How many runs have such a length, and how many of those meet a run of ``min_length``."""
    other_lengths = [other for length, other in pairs if min_length <= length <= max_length]
    return len(other_lengths), sum(other >= min_length for other in other_lengths)
