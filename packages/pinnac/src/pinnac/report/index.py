"""A recording's row in the index of a large report."""

from collections import Counter
from dataclasses import dataclass

from physioprior._utils.escaping import printable
from pinnac.report.rendering import render
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import KINDS

_MOST_FINDINGS = 4  # kinds that a row names, unless more are grave


@dataclass(frozen=True, slots=True)
class IndexRow:
    rhythm: str
    rank: int  # of its gravest kind in descriptions.GRAVE, or the length of that
    html: str

    @property
    def is_grave(self) -> bool:
        return self.rank < len(descriptions.GRAVE)


def index_row(analysis: Analysis, link: str, *, has_notes: bool) -> IndexRow:
    counts = Counter(episode.kind for episode in analysis.episodes)
    kinds = [kind for kind in KINDS if kind in counts]
    ranks = [rank for rank, kind in enumerate(descriptions.GRAVE) if kind in counts]
    named = kinds[: max(len(ranks), _MOST_FINDINGS)]
    html = render(
        "index_row",
        name=printable(analysis.file or "The ECG"),
        link=link,
        analysis=analysis,
        findings={kind: counts[kind] for kind in named},
        others=len(kinds) - len(named),
        has_notes=has_notes,
    )
    return IndexRow(analysis.rhythm, min(ranks, default=len(descriptions.GRAVE)), html)
