"""Choosing the strips of a recording that the report shows, and their leads."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from physioprior._utils.escaping import printable
from pinnac.ecg.lead import Lead
from pinnac.report.burden import BURDEN_KINDS
from pinnac.report.paper_strip import STRIP_DURATION
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import Finding

MAX_WHOLE_DURATION = 65.0  # seconds: a recording up to this length is shown in full
MAX_RESTING_DURATION = 20.0  # seconds: one up to this length is shown in all its leads

_STANDARD_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
_MAX_CLASS_STRIPS = 8  # a user's model may have many classes
_MIN_LAST_STRIP = 0.3  # seconds of signal


@dataclass(frozen=True)
class Strip:
    start: float  # seconds
    title: str
    description: str = ""
    is_grave: bool = False
    anchor: str = ""  # the kind of episode whose finding links here


def select_leads(leads: Sequence[Lead], duration: float) -> Sequence[Lead]:
    """The best two leads, or all leads of a resting ECG in their standard order."""
    if duration > MAX_RESTING_DURATION or len(leads) <= 2:
        return leads[:2]
    ranks = {f"lead {name}": rank for rank, name in enumerate(_STANDARD_LEADS)}
    return sorted(leads, key=lambda lead: ranks.get(lead.name.lower(), len(ranks)))


def consecutive_strips(duration: float, findings: Mapping[str, Finding]) -> Iterator[Strip]:
    """Strips that cover the whole recording, titled with their episodes."""
    for start in np.arange(0, duration - _MIN_LAST_STRIP, STRIP_DURATION).tolist():
        end = start + STRIP_DURATION
        kinds = [kind for kind, finding in findings.items() if finding.overlaps(start, end).any()]
        title = "; ".join(descriptions.TITLES[kind] for kind in kinds)
        yield Strip(start, title, is_grave=any(kind in descriptions.GRAVE_KINDS for kind in kinds))


def example_strips(
    analysis: Analysis, findings: Mapping[str, Finding], start_time: datetime.time | None
) -> Iterator[Strip]:
    """Each kind's longest and fastest episode, a beat of each class, and the normal rhythm."""
    duration = analysis.duration_s
    for finding in findings.values():
        yield from _episode_strips(finding, duration, start_time)
    ectopic = [name for name, count in analysis.beats.items() if count and name not in ("N", "Q")]
    for name in ectopic[:_MAX_CLASS_STRIPS]:
        start = _most_probable_beat(analysis, name) - STRIP_DURATION / 2
        yield Strip(_snap(start, duration), f"A beat of class {printable(name)}")
    if (normal_start := _typical_normal_strip(analysis)) is not None:
        yield Strip(_snap(normal_start, duration), "Normal beats at the usual rate")


def _episode_strips(
    finding: Finding, duration: float, start_time: datetime.time | None
) -> Iterator[Strip]:
    """The start of each example episode, and the end or the middle of a long one."""
    kind = finding.kind
    title, is_grave = descriptions.TITLES[kind], kind in descriptions.GRAVE_KINDS
    for rank, (index, superlative) in enumerate(finding.examples().items()):
        onset, length = finding.onsets[index], finding.durations[index]
        lead_in = np.clip((STRIP_DURATION - length) / 2, 2, 5)  # seconds; centres a short episode
        yield Strip(
            start=_snap(onset - lead_in, duration),
            title=f"{title}, the {superlative}" if len(finding.onsets) > 1 else title,
            description=descriptions.describe_episode(finding, index, start_time),
            is_grave=is_grave,
            anchor=kind if rank == 0 else "",
        )
        if kind == "pause" and length > STRIP_DURATION - 3:
            start = _snap(onset + length - STRIP_DURATION / 2, duration)
            yield Strip(start, f"{title}, its end", is_grave=is_grave)
        elif kind in (*BURDEN_KINDS, "v-run") and length > 2 * STRIP_DURATION and rank == 0:
            start = _snap(onset + (length - STRIP_DURATION) / 2, duration)
            yield Strip(start, f"{title}, continued", is_grave=is_grave)


def _snap(start: float, duration: float) -> float:
    """Round a strip's start to whole seconds, and keep the strip within the recording."""
    return float(np.clip(np.round(start), 0, np.ceil(duration - STRIP_DURATION)))


def _most_probable_beat(analysis: Analysis, label: str) -> float:
    """The time of the clearest beat with this label, which need not be a class of the model."""
    beats = np.flatnonzero(analysis.labels == label)
    probabilities = analysis.probabilities[beats][:, analysis.classes == label].sum(axis=1)
    return float(analysis.onsets[beats[probabilities.argmax()]])


def _typical_normal_strip(analysis: Analysis) -> float | None:
    """The start of a strip that has only normal intervals, and the median number of them."""
    strip_of_beat = (analysis.onsets // STRIP_DURATION).astype(int)
    n_beats, n_normal = np.bincount(strip_of_beat), np.bincount(strip_of_beat, analysis.is_normal)
    candidates = np.flatnonzero((n_beats > 0) & (n_normal == n_beats))
    if not len(candidates):
        return None
    deviations = np.abs(n_beats[candidates] - np.median(n_beats[candidates]))
    return float(STRIP_DURATION * candidates[deviations.argmin()])
