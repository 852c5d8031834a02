"""A recording's rhythm as a whole, and the reason where it is not sinus."""

from collections import Counter

import numpy as np

from pinnac.ecg.classification import ATRIAL, NORMAL, VENTRICULAR
from pinnac.rhythm.episodes import FAST, KINDS, Episode
from pinnac.rhythm.labelling import LabelledEcg

# The episodes beside which a rhythm is never sinus, from the gravest down
REASONS = {
    "fast-activity": "fast activity without distinct beats",
    "pause": "a pause",
    "v-run": "a ventricular run",
    "wide-rhythm": "a wide-complex rhythm",
    "av-block": "AV block",
    "af": "an episode of atrial fibrillation",
    "flutter": "atrial flutter",
    "svt": "supraventricular tachycardia",
    "paced": "pacing",
}
_SINUS = 0.25  # the mean probability of a sinus rhythm below which there is no evidence for one
_SLOW = 60  # beats a minute: the textbooks' limit, which the strips' labels partly follow
_IRREGULAR = 0.2  # a change from one normal interval to the next, as a share
_MOST_REASONS = 3


def has_sinus_evidence(labelled: LabelledEcg) -> bool:
    return len(labelled.sinus) > 0 and float(labelled.sinus.mean()) >= _SINUS


def rhythm_of(labelled: LabelledEcg, episodes: list[Episode]) -> tuple[str, str | None]:
    """A strip's class, or the commonest among the half minutes. An episode may overrule it."""
    seconds = dict.fromkeys(KINDS, 0.0)
    for episode in episodes:
        seconds[episode.kind] += episode.duration_s
    kinds = {episode.kind for episode in episodes}
    reasons = [reason for kind, reason in REASONS.items() if kind in kinds][:_MOST_REASONS]
    readable, votes = labelled.seconds - seconds["unusable"], Counter(labelled.strip_classes)
    # A pause or a ventricular rhythm leaves few usual beats, and must not pass for noise.
    is_dangerous = sum(map(seconds.__getitem__, ("pause", "v-run", "wide-rhythm"))) > readable / 3
    if "fast-activity" in kinds or is_dangerous:
        return "other", _joined(reasons)
    if seconds["af"] > readable / 2 or (
        labelled.strip_classes == ["af"] and reasons == [REASONS["af"]]
    ):
        return "af", None
    is_lost = votes.total() > 1 and readable < labelled.seconds / 4
    if is_lost or votes["unreadable"] > votes.total() / 2:
        return "unreadable", None
    if reasons:
        return "other", _joined(reasons)
    if not has_sinus_evidence(labelled):
        return "other", "no sinus P waves were found before the beats"
    if votes["sinus"] >= votes["other"] + votes["af"]:
        return "sinus", None
    return "other", _sinus_variant(labelled)


def _joined(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _sinus_variant(labelled: LabelledEcg) -> str:
    """What sets a sinus rhythm apart from a plain one."""
    joined, intervals = labelled.found.joined(), np.diff(labelled.found.onsets)
    rate = 60 / intervals[joined].mean() if joined.any() else np.nan
    name = "sinus tachycardia" if rate > FAST else "sinus bradycardia" if rate < _SLOW else None
    is_normal = labelled.labels == NORMAL
    normal = np.log(intervals[joined & is_normal[1:] & is_normal[:-1]].clip(0.1))
    if np.isin(labelled.labels, (ATRIAL, VENTRICULAR)).any():
        return f"{name or 'sinus rhythm'} with ectopic beats"
    if (np.abs(np.diff(normal)) > _IRREGULAR).any():
        return f"{name or 'sinus rhythm'} with irregular intervals"
    return name or "the beats are regular, but their shape is not that of a plain sinus rhythm"
