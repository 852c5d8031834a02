"""An analysis in words, for the terminal and for the page."""

from physioprior.errors import listing
from pinnac.rhythm.analysis import Analysis
from pinnac.rhythm.episodes import FAST, SLOW, Episode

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
    "other": "other than plain sinus",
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
FAST_ACTIVITY = (
    "Ventricular flutter or fibrillation looks like this, and so can a shaken electrode."
)


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds + 1e-3), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def length(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def by_kind(analysis: Analysis) -> dict[str, list[Episode]]:
    kinds: dict[str, list[Episode]] = {}
    for episode in analysis.episodes:
        kinds.setdefault(episode.kind, []).append(episode)
    return kinds


def gravest(episodes: list[Episode]) -> Episode:
    """The longest of one kind, or the fastest couplet."""
    choose = min if episodes[0].kind == "couplet" else max
    return choose(episodes, key=lambda episode: episode.duration_s)


def extent(episodes: list[Episode], analysis: Analysis) -> str:
    """How often and how long, for episodes of one kind."""
    most, total = gravest(episodes), sum(episode.duration_s for episode in episodes)
    kind, one = most.kind, f"{length(most.duration_s)} from {clock(most.onset_s)}"
    if kind == "couplet":
        return f"{len(episodes):,}, {'the fastest ' * (len(episodes) > 1)}at {clock(most.onset_s)}"
    if kind.endswith("-run"):
        beats = (
            abs(analysis.onsets - most.onset_s - most.duration_s / 2) < most.duration_s / 2 + 0.01
        ).sum()
        rate = 60 * (beats - 1) / max(most.duration_s, 0.01)
        one = f"{beats} beats at {rate:.0f} bpm from {clock(most.onset_s)}"
    if len(episodes) == 1:
        return one
    share = f", {length(total)} in all ({total / analysis.duration_s:.1%})"
    return f"{len(episodes):,} episodes{'' if kind.endswith('-run') else share}; the longest {one}"


def mean_rate(analysis: Analysis) -> str:
    mean = analysis.heart_rate["mean"]
    return "unknown" if mean is None else f"{mean:.0f} bpm"


def unusable_time(analysis: Analysis) -> str:
    seconds = sum(episode.duration_s for episode in by_kind(analysis).get("unusable", ()))
    return f"{length(seconds)} ({seconds / analysis.duration_s:.1%})"


def in_lines(analysis: Analysis, lead: str | None = None) -> list[str]:
    """Fast activity, then the beats and the rhythm, and then the other episodes."""
    kinds, lead = by_kind(analysis), lead or listing(analysis.leads)
    lines = {kind: f"{TITLES[kind]}: {extent(own, analysis)}." for kind, own in kinds.items()}
    lines.pop("unusable", None)
    first = [f"{lines.pop('fast-activity')} {FAST_ACTIVITY}"] if "fast-activity" in lines else []
    counts = listing(f"{name} {count}" for name, count in analysis.beats.items())
    beats = (
        f"{len(analysis.labels)} beats in {clock(analysis.duration_s)} of {lead}: {counts}. Mean "
        f"heart rate: {mean_rate(analysis)}. Unusable time: {unusable_time(analysis)}."
    )
    return [*first, beats, f"Rhythm: {RHYTHMS[analysis.rhythm]}.", *lines.values()]
