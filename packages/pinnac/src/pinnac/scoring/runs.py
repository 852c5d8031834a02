"""The run-by-run comparison, after WFDB's rxr."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.spans import interrupted, within
from pinnac.scoring.counts import Counts
from pinnac.scoring.matching import WINDOW

_LONG = 6  # beats
LENGTHS = {"couplet": (2, 2), "short-run": (3, _LONG - 1), "long-run": (_LONG, np.inf)}
# Class → the labels that continue its run, and the episodes that count as a long one
_ECTOPY = {"V": (["V", "F"], ["fast-activity"]), "S": (["S"], ["af", "flutter"])}


class _Members(NamedTuple):
    """The beats and episodes that runs consist of, in time order."""

    starts: Float64Array
    ends: Float64Array
    beats: NDArray[np.int64]  # that each counts as
    runs: NDArray[np.int64]  # the number of each one's run

    def longest_between(self, start: float, end: float) -> int:
        inside = slice(self.ends.searchsorted(start), self.starts.searchsorted(end, "right"))
        runs = self.runs[inside]
        return int(np.bincount(runs - runs[0], self.beats[inside]).max()) if len(runs) else 0

    def each_run(self) -> Iterator[tuple[float, float, int]]:
        """The start, the end and the length of each run of two beats or more."""
        _, firsts, sizes = np.unique(self.runs, return_index=True, return_counts=True)
        lengths = np.add.reduceat(self.beats, firsts)
        for run in np.flatnonzero(lengths > 1):
            yield self.starts[firsts[run]], self.ends[firsts[run] + sizes[run] - 1], lengths[run]


def compare_runs(reference: Annotations, reported: Annotations, start: float) -> dict[str, Counts]:
    """Counts for ``V-couplet``, ``V-short-run``, ``V-long-run``, and the same of S."""
    counts = {}
    for label, (labels, kinds) in _ECTOPY.items():
        marked, said = _members(reference, labels, kinds), _members(reported, labels, kinds)
        forward, backward = _lengths(marked, said, start), _lengths(said, marked, start)
        for name, limits in LENGTHS.items():
            counts[f"{label}-{name}"] = Counts(*_hits(forward, *limits), *_hits(backward, *limits))
    return counts


def _members(annotations: Annotations, labels: list[str], kinds: list[str]) -> _Members:
    episodes = annotations.spans(*kinds)
    outside = ~within(episodes, annotations.onsets)
    onsets, is_ectopic = annotations.onsets[outside], np.isin(annotations.labels[outside], labels)
    spans = np.r_[np.c_[onsets, onsets], episodes]
    beats = np.r_[is_ectopic.astype(np.int64), np.full(len(episodes), _LONG)]
    order = np.argsort(spans[:, 0], kind="stable")
    (starts, ends), beats = spans[order].T, beats[order]
    is_break = beats == 0
    is_break[1:] |= interrupted(starts, annotations.spans("unusable"))
    kept = beats > 0
    return _Members(starts[kept], ends[kept], beats[kept], is_break.cumsum()[kept])


def _lengths(defining: _Members, other: _Members, start: float) -> list[tuple[int, int]]:
    """Each run's length, and that of the other side's longest run at the same time."""
    return [
        (length, other.longest_between(first - WINDOW, last + WINDOW))
        for first, last, length in defining.each_run()
        if last >= start
    ]


def _hits(lengths: list[tuple[int, int]], shortest: float, longest: float) -> tuple[int, int]:
    """How many runs have such a length, and how many of them meet one that is not shorter."""
    answers = [answer for length, answer in lengths if shortest <= length <= longest]
    return len(answers), sum(answer >= shortest for answer in answers)
