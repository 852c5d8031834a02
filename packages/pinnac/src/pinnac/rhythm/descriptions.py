"""Describing an analysis in words, for the terminal and the report."""

import datetime
from dataclasses import dataclass

import numpy as np

from physioprior._utils.errors import format_list
from physioprior.signals.arrays import BoolArray, Float64Array, IndexArray
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import BRADYCARDIA_BPM, EPISODE_KINDS, TACHYCARDIA_BPM

MS_PER_MINUTE = 6e4  # divided by an RR interval in ms, it gives the rate in bpm

DISCLAIMER = "This is research software and not a medical device. Do not base a diagnosis on it."
CLASS_NAMES = {
    "N": "normal, or bundle-branch block",
    "S": "supraventricular ectopic",
    "V": "ventricular ectopic",
    "F": "fusion of ventricular and normal",
    "Q": "unclassified, or declined",
}
RHYTHM_NAMES = {
    "sinus": "sinus",
    "af": "atrial fibrillation",
    "other": "other",
    "unreadable": "unreadable",
}
TITLES = {
    "fast-activity": "Large, fast activity without distinct beats",
    "pause": "Pause",
    "v-run": "Ventricular run",
    "wide-rhythm": "Wide-complex rhythm",
    "av-block": "AV block, second or third degree",
    "af": "Atrial fibrillation",
    "flutter": "Atrial flutter",
    "svt": "Supraventricular tachycardia",
    "paced": "Paced rhythm",
    "bradycardia": f"Bradycardia, under {BRADYCARDIA_BPM} bpm",
    "tachycardia": f"Tachycardia, over {TACHYCARDIA_BPM} bpm",
    "s-run": "Supraventricular run",
    "couplet": "Ventricular couplet",
    "bigeminy": "Ventricular bigeminy",
    "trigeminy": "Ventricular trigeminy",
    "unusable": "Unusable signal",
}
# For tables and legends
SHORT_TITLES = TITLES | {
    "fast-activity": "Fast activity",
    "v-run": "V run",
    "wide-rhythm": "Wide rhythm",
    "av-block": "AV block",
    "af": "AF",
    "flutter": "Flutter",
    "svt": "SVT",
    "paced": "Paced",
    "bradycardia": "Bradycardia",
    "tachycardia": "Tachycardia",
    "s-run": "S run",
    "couplet": "Couplet",
    "bigeminy": "Bigeminy",
    "trigeminy": "Trigeminy",
    "unusable": "Unusable",
}
GRAVE_KINDS = ("fast-activity", "pause", "v-run", "wide-rhythm", "av-block")
FAST_ACTIVITY_NOTE = (
    "Ventricular flutter or fibrillation looks like this, and so can a shaken electrode."
)

_KINDS_WITHOUT_BEATS = ("fast-activity", "pause", "unusable")
_KINDS_WITHOUT_RATE = (*_KINDS_WITHOUT_BEATS, "bigeminy", "trigeminy")
_RUN_KINDS = ("v-run", "s-run", "couplet")  # their length is given in beats
_SLOW_KINDS = ("bradycardia", "av-block")  # these are worse when slower
_EDGE_TOLERANCE = 0.01  # seconds by which rounding may put a beat outside its episode
_SUSTAINED_DURATION = 30.0  # seconds: the usual definition of sustained ventricular tachycardia


@dataclass(frozen=True, eq=False)
class Finding:
    """All episodes of one kind, in time order. Arrays have shape (episodes,)."""

    kind: str
    onsets: Float64Array  # seconds
    durations: Float64Array  # seconds
    beat_counts: IndexArray  # 0 for a kind without beats
    rates: Float64Array  # the mean in bpm, or NaN

    @property
    def ends(self) -> Float64Array:
        return self.onsets + self.durations

    def overlaps(self, start: float, end: float) -> BoolArray:
        return (self.onsets < end) & (self.ends > start)

    def examples(self) -> dict[int, str]:
        """The episodes to describe and to show: index → "longest", "fastest", or both.

        For a slow rhythm, the slowest episode replaces the fastest.
        """
        # Runs are ranked by their beats, with the duration to break ties.
        is_run = self.kind in _RUN_KINDS
        longest = int(np.lexsort((-self.durations, -self.beat_counts * is_run))[0])
        if np.isnan(self.rates).all():
            return {longest: "longest"}
        if self.kind in _SLOW_KINDS:
            extreme, superlative = int(np.nanargmin(self.rates)), "slowest"
        else:
            extreme, superlative = int(np.nanargmax(self.rates)), "fastest"
        if self.kind == "couplet":
            return {extreme: superlative}
        if extreme == longest:
            return {longest: f"longest and {superlative}"}
        return {longest: "longest", extreme: superlative}


def group_findings(analysis: Analysis) -> dict[str, Finding]:
    """A finding for each kind of episode that occurs, the gravest first."""
    by_kind: dict[str, list[tuple[float, float]]] = {kind: [] for kind in EPISODE_KINDS}
    for episode in analysis.episodes:
        by_kind[episode.kind].append((episode.onset_s, episode.duration_s))
    # Element n is the sum, or the number, of the known intervals that end before beat n.
    cumulative_ms = np.r_[0, np.nancumsum(analysis.rr_ms)]
    cumulative_count = np.r_[0, np.isfinite(analysis.rr_ms).cumsum()]

    findings = {}
    for kind, episodes in by_kind.items():
        if not episodes:
            continue
        onsets, durations = np.array(sorted(episodes), float).T
        start = np.searchsorted(analysis.onsets, onsets - _EDGE_TOLERANCE)
        stop = np.searchsorted(analysis.onsets, onsets + durations + _EDGE_TOLERANCE)
        rates = np.full(len(onsets), np.nan)
        if kind not in _KINDS_WITHOUT_RATE:
            second = np.minimum(start + 1, stop)  # the interval before the first beat lies outside
            elapsed_ms = cumulative_ms[stop] - cumulative_ms[second]
            n_intervals = cumulative_count[stop] - cumulative_count[second]
            np.divide(MS_PER_MINUTE * n_intervals, elapsed_ms, out=rates, where=elapsed_ms > 0)
        beat_counts = np.zeros_like(start) if kind in _KINDS_WITHOUT_BEATS else stop - start
        findings[kind] = Finding(kind, onsets, durations, beat_counts, rates)
    return findings


def format_elapsed(seconds: float) -> str:
    """A time from the start of the recording, such as "0:04:59"."""
    minutes, rest = divmod(int(seconds + 1e-3), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def format_time_of_day(seconds: float, start_time: datetime.time) -> str:
    """Such as "day 2 00:00:20". Days are numbered, because a date can identify a patient."""
    seconds += 3600 * start_time.hour + 60 * start_time.minute + start_time.second
    day, rest = divmod(int(seconds + start_time.microsecond / 1e6 + 1e-3), 86400)
    time = format_elapsed(rest).zfill(8)
    return f"day {day + 1} {time}" if day > 0 else time


def format_time(seconds: float, start_time: datetime.time | None) -> str:
    """The elapsed time, with the time of day in brackets if it is known."""
    elapsed = format_elapsed(seconds)
    return f"{elapsed} ({format_time_of_day(seconds, start_time)})" if start_time else elapsed


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def describe_episode(finding: Finding, index: int, start_time: datetime.time | None = None) -> str:
    """Such as "5 beats at 200 bpm from 0:04:59"."""
    duration, n_beats = finding.durations[index], finding.beat_counts[index]
    if finding.kind in _RUN_KINDS and n_beats > 1:
        text = f"{n_beats:,} beats"
        if duration >= _SUSTAINED_DURATION:
            text += f" in {format_duration(duration)}"
    else:
        text = format_duration(duration)
    if np.isfinite(finding.rates[index]):
        text += f" at {finding.rates[index]:.0f} bpm"
    return f"{text} from {format_time(finding.onsets[index], start_time)}"


def describe_finding(
    finding: Finding, recording_duration: float, start_time: datetime.time | None = None
) -> str:
    """How many episodes there are, their total time, and the longest and the fastest."""
    if len(finding.onsets) == 1:
        return describe_episode(finding, 0, start_time)
    overview = f"{len(finding.onsets):,} episodes"
    if finding.kind not in _RUN_KINDS:
        total = finding.durations.sum()
        overview += f", {format_duration(total)} in all ({total / recording_duration:.1%})"
    examples = (
        f"the {superlative} {describe_episode(finding, index, start_time)}"
        for index, superlative in finding.examples().items()
    )
    return "; ".join([overview, *examples])


def describe_rhythm(analysis: Analysis) -> str:
    reason = f" ({analysis.rhythm_reason})" if analysis.rhythm_reason else ""
    return RHYTHM_NAMES[analysis.rhythm] + reason


def describe_leads(analysis: Analysis) -> str:
    """Such as "lead II", "leads MLII and V1" or "12 leads"."""
    names = analysis.leads
    if len(names) == 1:
        return names[0]
    if len(names) in (2, 3) and all(name.startswith("lead ") for name in names):
        *others, last = (name.removeprefix("lead ") for name in names)
        return f"leads {', '.join(others)} and {last}"
    return f"{len(names)} leads"


def describe_mean_rate(analysis: Analysis) -> str:
    mean = analysis.heart_rate["mean"]
    return "unknown" if mean is None else f"{mean:.0f} bpm"


def summary_lines(analysis: Analysis) -> list[str]:
    """The lines for the terminal: any fast activity, the beats, the rhythm, and other episodes."""
    findings, duration = group_findings(analysis), analysis.duration_s
    unusable = findings.pop("unusable").durations.sum() if "unusable" in findings else 0.0
    by_kind = {
        kind: f"{TITLES[kind]}: {describe_finding(finding, duration)}."
        for kind, finding in findings.items()
    }
    lines = []
    if "fast-activity" in by_kind:
        lines.append(f"{by_kind.pop('fast-activity')} {FAST_ACTIVITY_NOTE}")
    counts = format_list(f"{name} {count}" for name, count in analysis.beats.items())
    lines.append(
        f"{len(analysis.labels)} beats in {format_elapsed(duration)} of "
        f"{describe_leads(analysis)}: {counts}. Mean heart rate: {describe_mean_rate(analysis)}. "
        f"Unusable time: {format_duration(unusable)} ({unusable / duration:.1%})."
    )
    return [*lines, f"Rhythm: {describe_rhythm(analysis)}.", *by_kind.values()]
