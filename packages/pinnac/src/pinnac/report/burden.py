"""The burden of ectopic beats and of episodes in each minute, hour or day."""

import datetime
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.spans import merge_spans
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import MS_PER_MINUTE, Finding

# The kinds whose burden is a share of the time
BURDEN_KINDS = ("fast-activity", "wide-rhythm", "av-block", "af", "flutter", "svt", "paced")


def period_edges(duration: float, step: float) -> Float64Array:
    """The edges of periods of ``step`` seconds. A very short last period joins the one before."""
    return np.r_[np.arange(0, max(duration - step / 10, 1), step), duration]


def time_shares(finding: Finding | None, edges: Float64Array) -> Float64Array:
    """The share of each period that the episodes fill."""
    if finding is None:
        return np.zeros(len(edges) - 1)
    spans = merge_spans(np.c_[finding.onsets, finding.ends], 0)
    # The cumulative time in episodes is linear between their starts and ends.
    at_ends = np.diff(spans).cumsum()
    at_starts = np.r_[0, at_ends[:-1]]
    at_edges = np.interp(edges, spans.ravel(), np.c_[at_starts, at_ends].ravel())
    return np.diff(at_edges) / np.diff(edges)


def burden_kinds(findings: Mapping[str, Finding]) -> list[str]:
    """The kinds to show. AF is always among them, since its absence is a result too."""
    return [kind for kind in BURDEN_KINDS if kind in findings or kind == "af"]


def period_table(
    analysis: Analysis,
    findings: Mapping[str, Finding],
    step: float,
    start_time: datetime.time | None,
) -> dict[str, list[str]]:
    """Each column's heading → its cells, for periods of ``step`` seconds."""
    edges = period_edges(analysis.duration_s, step)
    times = [descriptions.format_elapsed(edge) for edge in edges]
    columns = {"Time": [f"{start} to {end}" for start, end in pairwise(times)]}
    if start_time:
        columns["Clock"] = [descriptions.format_time_of_day(t, start_time) for t in edges[:-1]]
    rr_by_period = np.split(analysis.rr_ms, np.searchsorted(analysis.onsets, edges[1:-1]))
    columns["Mean bpm"] = [_format_mean_rate(rr_ms) for rr_ms in rr_by_period]

    event_times = {"Beats": analysis.onsets}
    event_times |= {label: analysis.onsets[analysis.labels == label] for label in "VS"}
    for heading, kind in {"V runs": "v-run", "Pauses": "pause"}.items():
        event_times[heading] = findings[kind].onsets if kind in findings else np.empty(0)
    for heading, onsets in event_times.items():
        columns[heading] = [f"{count:,}" for count in np.histogram(onsets, edges)[0]]

    for kind in (*burden_kinds(findings), "unusable"):
        shares = time_shares(findings.get(kind), edges)
        columns[descriptions.SHORT_TITLES[kind]] = [_format_share(share) for share in shares]
    return columns


def _format_mean_rate(rr_ms: Float64Array) -> str:
    """The rate is rounded twice, as the recording's mean is, so that the two agree."""
    return f"{round(MS_PER_MINUTE / np.nanmean(rr_ms), 1):.0f}" if np.nansum(rr_ms) else "–"


def _format_share(share: float) -> str:
    """A small share, such as ten seconds in an hour, must not be shown as 0%."""
    return "<1%" if 1e-9 < share < 0.01 else f"{share:.0%}"
