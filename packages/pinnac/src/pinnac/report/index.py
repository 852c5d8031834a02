"""A recording's row in the index of a large report."""

from collections import Counter
from dataclasses import dataclass

from physioprior._utils.escaping import printable
from pinnac.report.rendering import render
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import EPISODE_KINDS

_MAX_FINDINGS = 4  # kinds that a row lists, unless more are grave


@dataclass(frozen=True, slots=True)
class IndexRow:
    rhythm: str
    rank: int  # the index of its gravest kind in GRAVE_KINDS, or past the end if it has none
    html: str

    @property
    def is_grave(self) -> bool:
        return self.rank < len(descriptions.GRAVE_KINDS)


def index_row(analysis: Analysis, link: str, *, has_notes: bool) -> IndexRow:
    counts = Counter(episode.kind for episode in analysis.episodes)
    kinds = [kind for kind in EPISODE_KINDS if kind in counts]
    grave_ranks = [rank for rank, kind in enumerate(descriptions.GRAVE_KINDS) if kind in counts]
    listed = kinds[: max(len(grave_ranks), _MAX_FINDINGS)]
    html = render(
        "index_row",
        name=printable(analysis.file or "The ECG"),
        link=link,
        analysis=analysis,
        findings={kind: counts[kind] for kind in listed},
        others=len(kinds) - len(listed),
        has_notes=has_notes,
    )
    return IndexRow(analysis.rhythm, min(grave_ranks, default=len(descriptions.GRAVE_KINDS)), html)
