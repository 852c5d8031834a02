"""The comparison of episodes, by number and by duration, following WFDB's epicmp."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.spans import within
from pinnac.scoring.counts import Counts

_VT_VF = ("v-run", "fast-activity")
_SINGLE_KINDS = (
    "pause",
    "wide-rhythm",
    "av-block",
    "af",
    "flutter",
    "svt",
    "paced",
    "bigeminy",
    "trigeminy",
    "unusable",
)
# Name → the reference's kinds, and the reported kinds that match them
EPISODE_GROUPS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "vt-vf": (_VT_VF, _VT_VF),
    "vt-vf-or-wide": (_VT_VF, (*_VT_VF, "wide-rhythm")),
    **{kind: ((kind,), (kind,)) for kind in _SINGLE_KINDS},
}


def compare_episodes(
    reference: Annotations, reported: Annotations, group: str, start: float, end: float
) -> tuple[Counts, Counts]:
    """Counts of episodes, which match if they overlap at all, and of seconds."""
    reference_kinds, reported_kinds = EPISODE_GROUPS[group]
    true_spans, reported_spans = reference.spans(*reference_kinds), reported.spans(*reported_kinds)
    no_spans = np.zeros((0, 2))
    unreadable = no_spans if group == "unusable" else reference.spans("unusable")
    unscored = reference.spans("flutter") if group == "af" else no_spans

    # Cut the time at every start and end, so that each piece is wholly inside or outside a span.
    edges = np.unique(np.r_[true_spans, reported_spans, unreadable, unscored, [[start, end]]])
    piece_starts = edges[:-1]
    is_included = (start <= piece_starts) & (piece_starts < end) & ~within(unreadable, piece_starts)
    seconds = np.diff(edges) * is_included
    is_true, is_reported = within(true_spans, piece_starts), within(reported_spans, piece_starts)
    is_unscored = within(unscored, piece_starts) & ~is_true
    is_hit, is_scored = is_true & is_reported, is_reported & ~is_unscored

    def count_spans(spans: Float64Array, pieces: BoolArray) -> int:
        """How many of the ``spans`` contain at least one included piece of those marked."""
        cumulative = np.r_[0, np.cumsum(pieces & (seconds > 0))]
        return int(np.count_nonzero(np.diff(cumulative[np.searchsorted(edges, spans)])))

    by_episode = Counts(
        reference=count_spans(true_spans, is_true),
        found=count_spans(true_spans, is_hit),
        reported=count_spans(reported_spans, is_scored),
        correct=count_spans(reported_spans, is_hit),
        unscored=count_spans(reported_spans, is_reported) - count_spans(reported_spans, is_scored),
    )
    by_duration = Counts(
        reference=seconds[is_true].sum(),
        found=seconds[is_hit].sum(),
        reported=seconds[is_scored].sum(),
        correct=seconds[is_hit].sum(),
        negatives=seconds[~is_true & ~is_unscored].sum(),
        unscored=seconds[is_reported & is_unscored].sum(),
    )
    return by_episode, by_duration
