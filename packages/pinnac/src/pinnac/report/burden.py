"""How the ectopic beats and the episodes are spread over the hours or the days."""

import datetime
from collections.abc import Mapping

import numpy as np

from physioprior.signals.arrays import Float64Array
from pinnac.ecg.spans import merge_spans
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import Finding

# The kinds whose burden is a share of the time
RHYTHM_KINDS = ("fast-activity", "wide-rhythm", "av-block", "af", "flutter", "svt", "paced")


def period_edges(seconds: float, step: float) -> Float64Array:
    """A last sliver joins the period before it."""
    return np.r_[np.arange(0, max(seconds - step / 10, 1), step), seconds]


def spans_of(finding: Finding) -> Float64Array:
    return np.c_[finding.onsets, finding.onsets + finding.durations]


def time_shares(finding: Finding | None, edges: Float64Array) -> Float64Array:
    """The share of each period that the episodes fill."""
    if finding is None:
        return np.zeros(len(edges) - 1)
    spans = merge_spans(spans_of(finding), 0)
    by_end = np.diff(spans).cumsum()
    filled = np.c_[np.r_[0, by_end[:-1]], by_end]
    return np.diff(np.interp(edges, spans.ravel(), filled.ravel())) / np.diff(edges)


def burden_kinds(findings: Mapping[str, Finding]) -> list[str]:
    """AF is always among them, since its absence is a result too."""
    return [kind for kind in RHYTHM_KINDS if kind in findings or kind == "af"]


def period_table(
    analysis: Analysis,
    findings: Mapping[str, Finding],
    step: float,
    start_time: datetime.time | None,
) -> dict[str, list[str]]:
    """Each column's heading → its cells, for periods of ``step`` seconds."""
    edges = period_edges(analysis.duration_s, step)
    starts, ends = edges[:-1], edges[1:]
    columns = {
        "Time": [
            f"{descriptions.clock(a)} to {descriptions.clock(b)}"
            for a, b in zip(starts, ends, strict=True)
        ]
    }
    if start_time:
        columns["Clock"] = [descriptions.time_of_day(start, start_time) for start in starts]
    columns["Mean bpm"] = [  # rounded twice, as the recording's mean is, so that the two agree
        f"{round(6e4 / np.nanmean(rr_ms), 1):.0f}" if np.nansum(rr_ms) else "–"
        for rr_ms in np.split(analysis.rr_ms, np.searchsorted(analysis.onsets, edges[1:-1]))
    ]
    counted = {"Beats": analysis.onsets}
    counted |= {label: analysis.onsets[analysis.labels == label] for label in "VS"}
    for heading, kind in {"V runs": "v-run", "Pauses": "pause"}.items():
        counted[heading] = findings[kind].onsets if kind in findings else np.empty(0)
    for heading, times in counted.items():
        columns[heading] = [f"{count:,}" for count in np.histogram(times, edges)[0]]
    for kind in (*burden_kinds(findings), "unusable"):
        shares = time_shares(findings.get(kind), edges)
        columns[descriptions.SHORT_TITLES[kind]] = [*map(_percent, shares)]
    return columns


def _percent(share: float) -> str:
    """Ten seconds in an hour must not read as none."""
    return "<1%" if 1e-9 < share < 0.01 else f"{share:.0%}"
