"""All comparisons for one record."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from physioprior.signals.arrays import BoolArray
from physioprior.signals.ecg import AAMI
from pinnac.ecg.annotations import Annotations
from pinnac.rhythm.analysis import Analysis
from pinnac.scoring.beats import compare_beats
from pinnac.scoring.counts import Counts
from pinnac.scoring.episodes import EPISODE_GROUPS, compare_episodes
from pinnac.scoring.runs import compare_runs

ScoreKey = tuple[str, str]  # the level (beat, run, episode or duration), and the kind

EMPTY_ANNOTATIONS = Annotations(np.zeros(0), np.zeros(0, str), np.zeros(0, str), {})


@dataclass(frozen=True)
class RecordScores:
    name: str
    counts: dict[ScoreKey, Counts]
    is_refused: bool = False


def as_annotations(analysis: Analysis, beats: BoolArray | slice = slice(None)) -> Annotations:
    """Convert an analysis, with all its episodes and the selected ``beats``."""
    by_kind = defaultdict(list)
    for episode in analysis.episodes:
        end = round(episode.onset_s + episode.duration_s, 3)  # the onset is rounded likewise
        by_kind[episode.kind].append((episode.onset_s, end))
    episodes = {kind: np.array(spans, float) for kind, spans in by_kind.items()}
    labels = analysis.labels[beats]
    return Annotations(analysis.onsets[beats], labels, labels, episodes)


def score_record(
    reference: Annotations, reported: Annotations, start: float, end: float
) -> dict[ScoreKey, Counts]:
    """Score beats and runs if the reference has beats, and episodes if it has rhythm marks."""
    classes = [AAMI.get(label, "Q") for label in reported.labels.tolist()]
    reported = replace(reported, labels=np.array(classes, str))
    counts: dict[ScoreKey, Counts] = {}
    if len(reference.onsets):
        for level, compare in (("beat", compare_beats), ("run", compare_runs)):
            for kind, kind_counts in compare(reference, reported, start).items():
                counts[level, kind] = kind_counts
    if reference.episodes is not None:
        for group in EPISODE_GROUPS:
            by_episode, by_duration = compare_episodes(reference, reported, group, start, end)
            counts["episode", group], counts["duration", group] = by_episode, by_duration
    return counts
