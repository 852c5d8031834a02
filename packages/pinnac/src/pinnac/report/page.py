"""The page as a whole: findings first, and then the charts and the strips that show them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from physioprior.reports.figures import data_uri
from physioprior.reports.templates import fill_template
from physioprior.safe_text import printable
from physioprior.signals.arrays import Doubles
from pinnac.ecg.labelling import DECLINED, Labelled
from pinnac.ecg.lead import Lead
from pinnac.ecg.reading import NORMAL
from pinnac.ecg.strip_rhythms import STRIP
from pinnac.report import charts
from pinnac.report.paper_strip import SECONDS, paper_strip
from pinnac.rhythm import words
from pinnac.rhythm.analysis import Analysis

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_HRV = {
    "mean_nn_ms": "Mean NN, ms",
    "sdnn_ms": "SDNN, ms",
    "rmssd_ms": "RMSSD, ms",
    "pnn50_percent": "pNN50, %",
    "sd1_ms": "SD1, ms",
    "sd2_ms": "SD2, ms",
}


def chapter(analysis: Analysis, labelled: Labelled) -> dict[str, Any]:
    return chapter_of(analysis, labelled.lead)


def chapter_of(analysis: Analysis, lead: Lead) -> dict[str, Any]:
    """All that the page shows of one recording, so that its signal need not be kept."""
    seconds, kinds, has_beats = analysis.duration_s, words.by_kind(analysis), len(analysis.onsets)
    is_whole, step = seconds <= STRIP, _HOUR if seconds > 2 * _HOUR else _MINUTE
    unit = "hour" if step == _HOUR else "min"
    strips = _all_strips(analysis) if is_whole else _telling_strips(analysis)
    return {
        "name": printable(analysis.file or ""),
        "about": f"{words.clock(seconds)} of {printable(lead.name)}",
        "rhythm": words.RHYTHMS[analysis.rhythm],
        "findings": [(kind, words.extent(own, analysis)) for kind, own in kinds.items()],
        "heart_rate": analysis.heart_rate,
        "counts": {printable(name): count for name, count in analysis.beats.items()},
        "hrv": analysis.hrv and {_HRV[name]: value for name, value in analysis.hrv.items()},
        "hrv_withheld": analysis.hrv_withheld,
        "normal_intervals": int(analysis.is_normal.sum()),
        "rate": data_uri(charts.rate_chart(analysis)),
        "burden": seconds > 3 * _MINUTE
        and data_uri(charts.burden_chart(analysis, _edges(seconds, step), unit)),
        "hours": [*_periods(analysis, _HOUR)] if seconds > 3 * _MINUTE else [],
        "days": [*_periods(analysis, _DAY)] if seconds > 2 * _DAY else [],
        "shapes": has_beats and data_uri(charts.shape_chart(analysis, lead)),
        "is_whole": is_whole,
        "strips": [
            {"kind": kind, "title": title, **paper_strip(analysis, lead, start)}
            for kind, title, start in strips
        ],
    }


def render(chapters: Sequence[Mapping[str, Any]], model: Path | None, notes: Sequence[str]) -> str:
    """``notes`` are about the model."""
    return fill_template(
        "pinnac.report",
        chapters=chapters,
        model=model and printable(str(model)),
        notes=notes,
        words=words,
        colours=charts.COLOURS,
        shades=charts.SHADES,
    )


def _edges(seconds: float, step: float) -> Doubles:
    """A last sliver joins the part before it."""
    return np.r_[np.arange(0, max(seconds - step / 10, 1), step), seconds]


def _periods(analysis: Analysis, step: float) -> Iterator[list[str]]:
    edges, kinds = _edges(analysis.duration_s, step), words.by_kind(analysis)
    af, unusable = (charts.seconds_in(kinds.get(kind, []), edges) for kind in ("af", "unusable"))
    pauses = np.histogram([own.onset_s for own in kinds.get("pause", [])], edges)[0]
    beats = np.searchsorted(analysis.onsets, edges)
    for row, seconds in enumerate(np.diff(edges)):
        own = slice(*beats[row : row + 2])
        gaps, labels = analysis.rr_ms[own], analysis.labels[own]
        rate = f"{6e4 / np.nanmean(gaps):.0f}" if np.isfinite(gaps).any() else "–"
        counts = (len(labels), np.sum(labels == "V"), np.sum(labels == "S"), pauses[row])
        shares = (f"{part[row] / seconds:.0%}" for part in (af, unusable))
        times = " to ".join(map(words.clock, edges[row : row + 2]))
        yield [times, rate, *(f"{count:,}" for count in counts), *shares]


def _all_strips(analysis: Analysis) -> Iterator[tuple[str, str, float]]:
    for start in np.arange(0, analysis.duration_s - 0.3, SECONDS).tolist():
        kinds = {
            own.kind: words.TITLES[own.kind]
            for own in analysis.episodes
            if own.onset_s < start + SECONDS and own.onset_s + own.duration_s > start
        }
        yield "", "; ".join(kinds.values()), start


def _telling_strips(analysis: Analysis) -> Iterator[tuple[str, str, float]]:
    """Each kind's longest episode, each ectopic class's surest beat, and the usual rhythm."""

    def start(time: float) -> float:
        return float(np.clip(np.round(time), 0, analysis.duration_s - SECONDS))

    for kind, episodes in words.by_kind(analysis).items():
        own = words.gravest(episodes)
        lead_in = np.clip((SECONDS - own.duration_s) / 2, 2, 5)
        yield kind, words.TITLES[kind], start(own.onset_s - lead_in)
        if kind in ("af", "fast-activity") and own.duration_s > 2 * SECONDS:
            middle = own.onset_s + (own.duration_s - SECONDS) / 2
            yield "", f"{words.TITLES[kind]}, continued", start(middle)
    for column, name in enumerate(analysis.classes.tolist()):
        if name not in (NORMAL, DECLINED) and analysis.beats[name]:
            surest = np.argmax(analysis.probabilities[:, column] * (analysis.labels == name))
            title = f"A beat of class {printable(name)}"
            yield "", title, start(analysis.onsets[surest] - SECONDS / 2)
    if analysis.is_normal.any():
        normal = np.bincount(
            (analysis.onsets // SECONDS).astype(int), 100 * analysis.is_normal - 99
        )
        usual = np.flatnonzero(normal > 0)
        if len(usual):
            typical = usual[np.abs(normal[usual] - np.median(normal[usual])).argmin()]
            yield "", "Normal beats at the usual rate", start(SECONDS * typical)
