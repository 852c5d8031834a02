"""The list of all episodes of a recording, in time order."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from pinnac.report.rendering import render
from pinnac.rhythm import descriptions
from pinnac.rhythm.descriptions import Finding

_IN_ONE_TABLE = 300  # episodes; more get a table for each hour
_HOUR = 3600


class _Episode(NamedTuple):
    onset: float
    kind: str
    duration: float
    beats: int
    rate: float


@dataclass(frozen=True)
class EpisodeTable:
    first_onset: float
    last_onset: float
    html: str


def episode_tables(
    findings: Mapping[str, Finding], start_time: datetime.time | None
) -> list[EpisodeTable]:
    """Episodes with the same onset come in the order of ``findings``."""
    episodes = []
    for kind, found in findings.items():
        columns = (found.onsets, found.durations, found.beats, found.rates)
        for onset, *measures in zip(*(column.tolist() for column in columns), strict=True):
            episodes.append(_Episode(onset, kind, *measures))
    episodes.sort(key=lambda episode: episode.onset)
    if len(episodes) <= _IN_ONE_TABLE:
        return [_table(episodes, start_time, "")] if episodes else []
    return [
        _table(
            [*group], start_time, f"The hour from {descriptions.moment(hour * _HOUR, start_time)}"
        )
        for hour, group in groupby(episodes, lambda episode: episode.onset // _HOUR)
    ]


def _table(
    episodes: Sequence[_Episode], start_time: datetime.time | None, title: str
) -> EpisodeTable:
    """With a ``title``, it is folded."""
    kinds = {episode.kind for episode in episodes}
    html = render(
        "episode_table",
        title=title,
        grave=[descriptions.SHORT_TITLES[kind] for kind in descriptions.GRAVE if kind in kinds],
        has_clock=start_time is not None,
        rows=[
            (episode.kind in descriptions.GRAVE, _cells(episode, start_time))
            for episode in episodes
        ],
    )
    return EpisodeTable(episodes[0].onset, episodes[-1].onset, html)


def _cells(episode: _Episode, start_time: datetime.time | None) -> list[str]:
    tenths = int(10 * (episode.onset + 1e-3)) % 10  # cut off as descriptions.clock cuts the seconds
    return [
        descriptions.SHORT_TITLES[episode.kind],
        f"{descriptions.clock(episode.onset)}.{tenths}",
        *([descriptions.time_of_day(episode.onset, start_time)] if start_time else []),
        descriptions.length(episode.duration),
        f"{episode.beats:,}" if episode.beats else "",
        "" if math.isnan(episode.rate) else f"{episode.rate:.0f}",
    ]
