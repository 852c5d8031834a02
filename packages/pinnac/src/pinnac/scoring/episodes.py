"""The comparison of episodes, by number and by duration, after WFDB's epicmp."""

import numpy as np

from physioprior.signals.arrays import BoolArray, Float64Array
from pinnac.ecg.annotations import Annotations
from pinnac.ecg.spans import within
from pinnac.scoring.counts import Counts

_VT_VF = ("v-run", "fast-activity")
_SINGLE = ("pause", "wide-rhythm", "av-block", "af", "flutter", "svt", "paced")
# Name → the reference's kinds, and the reported kinds that answer them
GROUPS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "vt-vf": (_VT_VF, _VT_VF),
    "vt-vf-or-wide": (_VT_VF, (*_VT_VF, "wide-rhythm")),
    **{kind: ((kind,), (kind,)) for kind in (*_SINGLE, "bigeminy", "trigeminy", "unusable")},
}


def compare_episodes(
    reference: Annotations, reported: Annotations, group: str, start: float, end: float
) -> tuple[Counts, Counts]:
    """Counts of episodes, which match if they overlap at all, and of seconds."""
    marked, said = reference.spans(*GROUPS[group][0]), reported.spans(*GROUPS[group][1])
    noise = reference.spans() if group == "unusable" else reference.spans("unusable")
    excused = reference.spans("flutter") if group == "af" else reference.spans()

    # Between two neighbouring edges nothing changes, so each such piece is wholly in or out.
    edges = np.unique(np.r_[marked, said, noise, excused, [[start, end]]])
    starts = edges[:-1]
    seconds = np.diff(edges) * ((start <= starts) & (starts < end) & ~within(noise, starts))
    is_marked, is_said = within(marked, starts), within(said, starts)
    is_excused = within(excused, starts) & ~is_marked
    is_hit, is_scored = is_marked & is_said, is_said & ~is_excused

    def episodes(spans: Float64Array, pieces: BoolArray) -> int:
        """How many of the ``spans`` hold any scored time of these pieces."""
        so_far = np.r_[0, np.cumsum(pieces & (seconds > 0))]
        return int(np.count_nonzero(np.diff(so_far[np.searchsorted(edges, spans)])))

    by_episode = Counts(
        reference=episodes(marked, is_marked),
        found=episodes(marked, is_hit),
        reported=episodes(said, is_scored),
        correct=episodes(said, is_hit),
        unscored=episodes(said, is_said) - episodes(said, is_scored),
    )
    by_duration = Counts(
        reference=seconds[is_marked].sum(),
        found=seconds[is_hit].sum(),
        reported=seconds[is_scored].sum(),
        correct=seconds[is_hit].sum(),
        negatives=seconds[~is_marked & ~is_excused].sum(),
        unscored=seconds[is_said & is_excused].sum(),
    )
    return by_episode, by_duration
