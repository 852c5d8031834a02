"""All that the report shows of one recording, so that its signal need not be kept."""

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
_HRV = {
    "mean_nn_ms": "Mean NN, ms",
    "sdnn_ms": "SDNN, ms",
    "rmssd_ms": "RMSSD, ms",
    "pnn50_percent": "pNN50, %",
    "sd1_ms": "SD1, ms",
    "sd2_ms": "SD2, ms",
}


def chapter(
    analysis: Analysis,
    leads: Sequence[Lead],
    start_time: datetime.time | None,
    *,
    is_one_of_many: bool,
) -> dict[str, Any]:
    """The values for the template ``chapter``.

    Charts take far longer than the rest. They say nothing about a resting ECG, and are left out
    too where one of many recordings is short enough for its strips to show every beat.
    """
    seconds, findings = analysis.duration_s, descriptions.findings(analysis)
    is_whole, shown = seconds <= strips.SHOWN_WHOLE, strips.shown_leads(leads, seconds)
    if is_whole:
        chosen = strips.whole_recording(seconds, findings)
    else:
        chosen = strips.examples(analysis, findings, start_time)
    has_charts = seconds > (strips.SHOWN_WHOLE if is_one_of_many else strips.RESTING_ECG)
    hrv = analysis.hrv or {}
    return {
        "name": printable(analysis.file or "The ECG"),
        "seconds": seconds,
        "start_time": start_time,
        "leads": printable(descriptions.leads(analysis)),
        "rhythm": descriptions.rhythm(analysis),
        "findings": {
            kind: descriptions.extent(finding, seconds, start_time)
            for kind, finding in findings.items()
        },
        "heart_rate": analysis.heart_rate,
        "counts": {printable(name): count for name, count in analysis.beats.items()},
        "hrv": {_HRV.get(name, name): value for name, value in hrv.items()},
        "hrv_withheld": analysis.hrv_withheld,
        "normal_intervals": int(analysis.is_normal.sum()),
        "is_whole": is_whole,
        "trends": _trends(analysis, findings, leads[0], start_time) if has_charts else {},
        "strips": [
            (strip, paper_strip(analysis, findings, shown, strip.start)) for strip in chosen
        ],
        "episode_count": len(analysis.episodes),
        "episode_tables": episode_tables(findings, start_time),
    }


def _trends(
    analysis: Analysis,
    findings: Mapping[str, Finding],
    lead: Lead,
    start_time: datetime.time | None,
) -> dict[str, Any]:
    seconds = analysis.duration_s
    trends: dict[str, Any] = {"rate": data_uri(charts.rate_chart(analysis, findings, start_time))}
    if len(analysis.onsets):
        trends["shapes"] = data_uri(charts.shape_chart(analysis, lead))
        trends["shapes_lead"] = printable(lead.name)
    if seconds > 3 * _MINUTE:
        step, unit = (_HOUR, "hour") if seconds > 2 * _HOUR else (_MINUTE, "min")
        edges = burden.period_edges(seconds, step)
        trends["burden"] = data_uri(
            charts.burden_chart(analysis, findings, edges, unit, start_time)
        )
        trends["hours"] = burden.period_table(analysis, findings, _HOUR, start_time)
    if seconds > 2 * _DAY:
        trends["days"] = burden.period_table(analysis, findings, _DAY, start_time)
    return trends
