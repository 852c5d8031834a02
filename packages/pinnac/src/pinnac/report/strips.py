"""Which parts of a recording are shown, and in which leads."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from physioprior._utils.escaping import printable
from pinnac.ecg.lead import Lead
from pinnac.report.burden import RHYTHM_KINDS
from pinnac.report.paper_strip import SECONDS
from pinnac.rhythm import descriptions
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.descriptions import Finding

SHOWN_WHOLE = 65.0  # seconds
RESTING_ECG = 20.0  # seconds, at most

_STANDARD_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
_MOST_CLASSES = 8  # of a user's model that get a strip


@dataclass(frozen=True)
class Strip:
    start: float
    title: str
    about: str = ""
    is_grave: bool = False
    anchor: str = ""  # the kind whose finding links here


def shown_leads(leads: Sequence[Lead], seconds: float) -> Sequence[Lead]:
    """The best two, or all those of a resting ECG in their usual order."""
    if seconds > RESTING_ECG or len(leads) <= 2:
        return leads[:2]
    ranks = {f"lead {name}": rank for rank, name in enumerate(_STANDARD_LEADS)}
    return sorted(leads, key=lambda lead: ranks.get(lead.name.lower(), len(ranks)))


def whole_recording(seconds: float, findings: Mapping[str, Finding]) -> Iterator[Strip]:
    for start in np.arange(0, seconds - 0.3, SECONDS).tolist():
        kinds = [
            kind
            for kind, found in findings.items()
            if ((found.onsets < start + SECONDS) & (found.onsets + found.durations > start)).any()
        ]
        title = "; ".join(descriptions.TITLES[kind] for kind in kinds)
        yield Strip(start, title, is_grave=any(kind in descriptions.GRAVE for kind in kinds))


def examples(
    analysis: Analysis, findings: Mapping[str, Finding], start_time: datetime.time | None
) -> Iterator[Strip]:
    """Each kind's longest and fastest episode, a beat of each class, and the usual rhythm."""

    def start(time: float) -> float:
        return float(np.clip(np.round(time), 0, np.ceil(analysis.duration_s - SECONDS)))

    for kind, finding in findings.items():
        title, is_grave = descriptions.TITLES[kind], kind in descriptions.GRAVE
        for number, (index, word) in enumerate(finding.examples().items()):
            onset, seconds = finding.onsets[index], finding.durations[index]
            lead_in = np.clip((SECONDS - seconds) / 2, 2, 5)
            which = f"{title}, the {word}" if len(finding.onsets) > 1 else title
            about = descriptions.episode(finding, index, start_time)
            yield Strip(start(onset - lead_in), which, about, is_grave, "" if number else kind)
            if kind == "pause" and seconds > SECONDS - 3:
                yield Strip(start(onset + seconds - SECONDS / 2), f"{title}, its end", "", is_grave)
            elif kind in (*RHYTHM_KINDS, "v-run") and seconds > 2 * SECONDS and not number:
                middle = start(onset + (seconds - SECONDS) / 2)
                yield Strip(middle, f"{title}, continued", "", is_grave)
    ectopic = [name for name, count in analysis.beats.items() if count and name not in ("N", "Q")]
    for name in ectopic[:_MOST_CLASSES]:
        onset = _likeliest_beat(analysis, name)
        yield Strip(start(onset - SECONDS / 2), f"A beat of class {printable(name)}")
    if (usual := _usual_rhythm(analysis)) is not None:
        yield Strip(start(usual), "Normal beats at the usual rate")


def _likeliest_beat(analysis: Analysis, name: str) -> float:
    """Labels from a file may have a class that the model lacks, or finds unlikely."""
    beats = np.flatnonzero(analysis.labels == name)
    probabilities = analysis.probabilities[beats][:, analysis.classes == name].sum(axis=1)
    return float(analysis.onsets[beats[probabilities.argmax()]])


def _usual_rhythm(analysis: Analysis) -> float | None:
    """The start of a strip that has only normal intervals, and the median number of them."""
    strips = (analysis.onsets // SECONDS).astype(int)
    counts, normal = np.bincount(strips), np.bincount(strips, analysis.is_normal)
    clean = np.flatnonzero((counts > 0) & (normal == counts))
    if not len(clean):
        return None
    return float(SECONDS * clean[np.abs(counts[clean] - np.median(counts[clean])).argmin()])
