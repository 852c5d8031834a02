"""A chapter: everything that the report shows of one recording, so its signal can be freed."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from physioprior._utils.escaping import printable
from physioprior.studies.reports.figures import data_uri
from pinnac.ecg.lead import Lead
from pinnac.report import burden, charts, strips
from pinnac.report.episode_list import episode_tables
from pinnac.report.paper_strip import paper_strip
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import Finding

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_HRV_LABELS = {
    "mean_nn_ms": "Mean NN, ms",
    "sdnn_ms": "SDNN, ms",
    "rmssd_ms": "RMSSD, ms",
    "pnn50_percent": "pNN50, %",
    "sd1_ms": "SD1, ms",
    "sd2_ms": "SD2, ms",
}


def build_chapter(
    analysis: Analysis,
    leads: Sequence[Lead],
    start_time: datetime.time | None,
    *,
    is_one_of_many: bool,
) -> dict[str, Any]:
    """The values for the template ``chapter``.

    Charts take far longer to draw than the rest. They are left out for a resting ECG, and also for
    one of many recordings if its strips show every beat.
    """
    duration, findings = analysis.duration_s, descriptions.group_findings(analysis)
    strip_leads = strips.select_leads(leads, duration)
    is_whole = duration <= strips.MAX_WHOLE_DURATION
    if is_whole:
        selected = strips.consecutive_strips(duration, findings)
    else:
        selected = strips.example_strips(analysis, findings, start_time)
    has_charts = not is_whole if is_one_of_many else duration > strips.MAX_RESTING_DURATION
    hrv = analysis.hrv or {}
    return {
        "name": printable(analysis.file or "The ECG"),
        "duration": duration,
        "start_time": start_time,
        "leads": printable(descriptions.describe_leads(analysis)),
        "rhythm": descriptions.describe_rhythm(analysis),
        "findings": {
            kind: descriptions.describe_finding(finding, duration, start_time)
            for kind, finding in findings.items()
        },
        "heart_rate": analysis.heart_rate,
        "counts": {printable(name): count for name, count in analysis.beats.items()},
        "hrv": {_HRV_LABELS.get(name, name): value for name, value in hrv.items()},
        "hrv_withheld": analysis.hrv_withheld,
        "normal_intervals": int(analysis.is_normal.sum()),
        "is_whole": is_whole,
        "trends": _trend_values(analysis, findings, leads[0], start_time) if has_charts else {},
        "strips": [
            (strip, paper_strip(analysis, findings, strip_leads, strip.start)) for strip in selected
        ],
        "episode_count": len(analysis.episodes),
        "episode_tables": episode_tables(findings, start_time),
    }


def _trend_values(
    analysis: Analysis,
    findings: Mapping[str, Finding],
    lead: Lead,
    start_time: datetime.time | None,
) -> dict[str, Any]:
    """The charts and the burden tables that suit the recording's length."""
    duration = analysis.duration_s
    trends: dict[str, Any] = {"rate": data_uri(charts.rate_chart(analysis, findings, start_time))}
    if len(analysis.onsets):
        trends["shapes"] = data_uri(charts.shape_chart(analysis, lead))
        trends["shapes_lead"] = printable(lead.name)
    if duration > 3 * _MINUTE:
        step, unit = (_HOUR, "hour") if duration > 2 * _HOUR else (_MINUTE, "min")
        edges = burden.period_edges(duration, step)
        trends["burden"] = data_uri(
            charts.burden_chart(analysis, findings, edges, unit, start_time)
        )
        trends["hours"] = burden.period_table(analysis, findings, _HOUR, start_time)
    if duration > 2 * _DAY:
        trends["days"] = burden.period_table(analysis, findings, _DAY, start_time)
    return trends
