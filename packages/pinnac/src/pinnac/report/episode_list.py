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

_MAX_TABLE_ROWS = 300  # episodes; more get a table for each hour
_HOUR = 3600


class _Row(NamedTuple):
    onset: float
    kind: str
    duration: float
    n_beats: int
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
    for kind, finding in findings.items():
        columns = (finding.onsets, finding.durations, finding.beat_counts, finding.rates)
        for onset, *measures in zip(*(column.tolist() for column in columns), strict=True):
            episodes.append(_Row(onset, kind, *measures))
    episodes.sort(key=lambda episode: episode.onset)
    if len(episodes) <= _MAX_TABLE_ROWS:
        return [_render_table(episodes, start_time, "")] if episodes else []
    tables = []
    for hour, group in groupby(episodes, lambda episode: episode.onset // _HOUR):
        title = f"The hour from {descriptions.format_time(hour * _HOUR, start_time)}"
        tables.append(_render_table(list(group), start_time, title))
    return tables


def _render_table(
    episodes: Sequence[_Row], start_time: datetime.time | None, title: str
) -> EpisodeTable:
    """A table with a ``title`` is collapsed."""
    kinds = {episode.kind for episode in episodes}
    grave_kinds = [kind for kind in descriptions.GRAVE_KINDS if kind in kinds]
    html = render(
        "episode_table",
        title=title,
        grave=[descriptions.SHORT_TITLES[kind] for kind in grave_kinds],
        has_clock=start_time is not None,
        rows=[(episode.kind in grave_kinds, _cells(episode, start_time)) for episode in episodes],
    )
    return EpisodeTable(episodes[0].onset, episodes[-1].onset, html)


def _cells(episode: _Row, start_time: datetime.time | None) -> list[str]:
    tenths = int(10 * (episode.onset + 1e-3)) % 10  # truncated, as format_elapsed truncates
    return [
        descriptions.SHORT_TITLES[episode.kind],
        f"{descriptions.format_elapsed(episode.onset)}.{tenths}",
        *([descriptions.format_time_of_day(episode.onset, start_time)] if start_time else []),
        descriptions.format_duration(episode.duration),
        f"{episode.n_beats:,}" if episode.n_beats else "",
        "" if math.isnan(episode.rate) else f"{episode.rate:.0f}",
    ]
