"""An analysis in words, for the terminal and for the page."""

import datetime
from dataclasses import dataclass

import numpy as np

from physioprior._utils.errors import format_list
from physioprior.signals.arrays import Float64Array, IndexArray
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import FAST, KINDS, SLOW

DISCLAIMER = "This is research software and not a medical device. Do not base a diagnosis on it."
MEANINGS = {
    "N": "normal, or bundle-branch block",
    "S": "supraventricular ectopic",
    "V": "ventricular ectopic",
    "F": "fusion of ventricular and normal",
    "Q": "unclassified, or declined",
}
RHYTHMS = {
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
    "bradycardia": f"Bradycardia, under {SLOW} bpm",
    "tachycardia": f"Tachycardia, over {FAST} bpm",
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
GRAVE = ("fast-activity", "pause", "v-run", "wide-rhythm", "av-block")
FAST_ACTIVITY = (
    "Ventricular flutter or fibrillation looks like this, and so can a shaken electrode."
)

_WITHOUT_BEATS = ("fast-activity", "pause", "unusable")
_WITHOUT_RATE = (*_WITHOUT_BEATS, "bigeminy", "trigeminy")
_RUNS = ("v-run", "s-run", "couplet")  # their length is counted in beats
_WORSE_WHEN_SLOW = ("bradycardia", "av-block")
_ROUNDING = 0.01  # seconds by which a first or last beat may lie outside its episode
_SUSTAINED = 30.0  # seconds: the usual limit for ventricular tachycardia


@dataclass(frozen=True, eq=False)
class Finding:
    """All episodes of one kind, in time order."""

    kind: str
    onsets: Float64Array
    durations: Float64Array
    beats: IndexArray  # 0 for a kind that has none
    rates: Float64Array  # mean beats a minute, or NaN

    def examples(self) -> dict[int, str]:
        """The episodes to name and to show: index → "longest", "fastest", or both.

        Of a slow rhythm, the slowest episode takes the place of the fastest.
        """
        is_run = self.kind in _RUNS
        longest = int(np.lexsort((-self.durations, -self.beats * is_run))[0])
        if np.isnan(self.rates).all():
            return {longest: "longest"}
        if self.kind in _WORSE_WHEN_SLOW:
            extreme, word = int(np.nanargmin(self.rates)), "slowest"
        else:
            extreme, word = int(np.nanargmax(self.rates)), "fastest"
        if self.kind == "couplet":
            return {extreme: word}
        if extreme == longest:
            return {longest: f"longest and {word}"}
        return {longest: "longest", extreme: word}


def findings(analysis: Analysis) -> dict[str, Finding]:
    """For each kind that occurs, from the gravest down."""
    spans: dict[str, list[tuple[float, float]]] = {kind: [] for kind in KINDS}
    for episode in analysis.episodes:
        spans[episode.kind].append((episode.onset_s, episode.duration_s))
    # Running sums of the known intervals. Element n covers those that end before beat n.
    milliseconds = np.r_[0, np.nancumsum(analysis.rr_ms)]
    intervals = np.r_[0, np.isfinite(analysis.rr_ms).cumsum()]
    found = {}
    for kind in filter(spans.get, KINDS):
        onsets, durations = np.array(sorted(spans[kind]), float).T
        first = np.searchsorted(analysis.onsets, onsets - _ROUNDING)
        stop = np.searchsorted(analysis.onsets, onsets + durations + _ROUNDING)
        second = np.minimum(first + 1, stop)  # the interval before the first beat lies outside
        elapsed, rates = milliseconds[stop] - milliseconds[second], np.full(len(onsets), np.nan)
        if kind not in _WITHOUT_RATE:
            np.divide(
                6e4 * (intervals[stop] - intervals[second]), elapsed, rates, where=elapsed > 0
            )
        beats = (stop - first) * (kind not in _WITHOUT_BEATS)
        found[kind] = Finding(kind, onsets, durations, beats, rates)
    return found


def clock(seconds: float) -> str:
    """Time from the recording's start."""
    minutes, rest = divmod(int(seconds + 1e-3), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def time_of_day(seconds: float, start_time: datetime.time) -> str:
    """Days are numbered, because a date can identify a patient."""
    seconds += 3600 * start_time.hour + 60 * start_time.minute + start_time.second
    day, rest = divmod(int(seconds + start_time.microsecond / 1e6 + 1e-3), 86400)
    return f"day {day + 1} " * (day > 0) + clock(rest).zfill(8)


def moment(seconds: float, start_time: datetime.time | None) -> str:
    return clock(seconds) + (f" ({time_of_day(seconds, start_time)})" if start_time else "")


def length(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def episode(finding: Finding, index: int, start_time: datetime.time | None = None) -> str:
    """Such as "5 beats at 200 bpm from 0:04:59"."""
    seconds, beats, rate = finding.durations[index], finding.beats[index], finding.rates[index]
    text = length(seconds)
    if finding.kind in _RUNS and beats > 1:
        text = f"{beats:,} beats" + f" in {text}" * bool(seconds >= _SUSTAINED)
    if np.isfinite(rate):
        text += f" at {rate:.0f} bpm"
    return f"{text} from {moment(finding.onsets[index], start_time)}"


def extent(finding: Finding, duration_s: float, start_time: datetime.time | None = None) -> str:
    """How often, how long and how fast, in a recording of ``duration_s``."""
    if len(finding.onsets) == 1:
        return episode(finding, 0, start_time)
    count, total = f"{len(finding.onsets):,} episodes", finding.durations.sum()
    if finding.kind not in _RUNS:
        count += f", {length(total)} in all ({total / duration_s:.1%})"
    examples = (
        f"the {word} {episode(finding, index, start_time)}"
        for index, word in finding.examples().items()
    )
    return "; ".join([count, *examples])


def rhythm(analysis: Analysis) -> str:
    reason = f" ({analysis.rhythm_reason})" if analysis.rhythm_reason else ""
    return RHYTHMS[analysis.rhythm] + reason


def leads(analysis: Analysis) -> str:
    """Such as "lead II", "leads MLII and V1" or "12 leads"."""
    names = analysis.leads
    if len(names) == 1:
        return names[0]
    if len(names) in (2, 3) and all(name.startswith("lead ") for name in names):
        *others, last = (name.removeprefix("lead ") for name in names)
        return f"leads {', '.join(others)} and {last}"
    return f"{len(names)} leads"


def mean_rate(analysis: Analysis) -> str:
    mean = analysis.heart_rate["mean"]
    return "unknown" if mean is None else f"{mean:.0f} bpm"


def in_lines(analysis: Analysis) -> list[str]:
    """Fast activity, then the beats and the rhythm, and then the other episodes."""
    found, seconds = findings(analysis), analysis.duration_s
    unusable = found.pop("unusable").durations.sum() if "unusable" in found else 0.0
    lines = {kind: f"{TITLES[kind]}: {extent(found[kind], seconds)}." for kind in found}
    first = [f"{lines.pop('fast-activity')} {FAST_ACTIVITY}"] if "fast-activity" in lines else []
    counts = format_list(f"{name} {count}" for name, count in analysis.beats.items())
    beats = (
        f"{len(analysis.labels)} beats in {clock(seconds)} of {leads(analysis)}: {counts}. Mean "
        f"heart rate: {mean_rate(analysis)}. Unusable time: {length(unusable)} "
        f"({unusable / seconds:.1%})."
    )
    return [*first, beats, f"Rhythm: {rhythm(analysis)}.", *lines.values()]
