"""The rhythm class of a whole recording, and the reason if it is "other"."""

from collections import Counter

import numpy as np

from pinnac.ecg.classification import ATRIAL, NORMAL, VENTRICULAR
from pinnac.rhythm.episodes import EPISODE_KINDS, TACHYCARDIA_BPM, Episode
from pinnac.rhythm.labelling import LabelledEcg

# The kinds of episode that rule out a sinus rhythm, the gravest first
NON_SINUS_REASONS = {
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
_MAX_REASONS = 3
_DANGEROUS_KINDS = ("pause", "v-run", "wide-rhythm")
_MIN_SINUS_PROBABILITY = 0.25  # the mean over the beats; below it, there is no evidence of sinus
_SINUS_BRADYCARDIA_BPM = 60  # the textbook limit, which the strips' training labels partly follow
_IRREGULAR_CHANGE = 0.2  # between the logarithms of two successive normal intervals


def has_sinus_evidence(ecg: LabelledEcg) -> bool:
    probability = ecg.sinus_probability
    return len(probability) > 0 and float(probability.mean()) >= _MIN_SINUS_PROBABILITY


def overall_rhythm(ecg: LabelledEcg, episodes: list[Episode]) -> tuple[str, str | None]:
    """Return the rhythm class and its reason. The strips vote, unless episodes overrule them."""
    seconds = dict.fromkeys(EPISODE_KINDS, 0.0)
    for episode in episodes:
        seconds[episode.kind] += episode.duration_s
    readable = ecg.duration - seconds["unusable"]
    kinds = {episode.kind for episode in episodes}
    reasons = [reason for kind, reason in NON_SINUS_REASONS.items() if kind in kinds][:_MAX_REASONS]
    votes = Counter(ecg.strip_classes)

    # Pauses and ventricular rhythms leave few normal beats, and must not be mistaken for noise.
    is_dangerous = sum(seconds[kind] for kind in _DANGEROUS_KINDS) > readable / 3
    if "fast-activity" in kinds or is_dangerous:
        return "other", _join_phrases(reasons)
    is_af_strip = ecg.strip_classes == ["af"] and reasons == [NON_SINUS_REASONS["af"]]
    if seconds["af"] > readable / 2 or is_af_strip:
        return "af", None
    is_mostly_unusable = votes.total() > 1 and readable < ecg.duration / 4
    if is_mostly_unusable or votes["unreadable"] > votes.total() / 2:
        return "unreadable", None
    if reasons:
        return "other", _join_phrases(reasons)
    if not has_sinus_evidence(ecg):
        return "other", "no sinus P waves were found before the beats"
    if votes["sinus"] >= votes["other"] + votes["af"]:
        return "sinus", None
    return "other", _describe_sinus_variant(ecg)


def _join_phrases(phrases: list[str]) -> str:
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def _describe_sinus_variant(ecg: LabelledEcg) -> str:
    """Say how a sinus rhythm differs from a plain one."""
    intervals, is_valid = np.diff(ecg.detection.onsets), ecg.detection.valid_intervals()
    bpm = 60 / intervals[is_valid].mean() if is_valid.any() else np.nan
    if bpm > TACHYCARDIA_BPM:
        name = "sinus tachycardia"
    elif bpm < _SINUS_BRADYCARDIA_BPM:
        name = "sinus bradycardia"
    else:
        name = None

    if np.isin(ecg.labels, (ATRIAL, VENTRICULAR)).any():
        return f"{name or 'sinus rhythm'} with ectopic beats"
    is_normal = ecg.labels == NORMAL
    log_nn = np.log(intervals[is_valid & is_normal[1:] & is_normal[:-1]].clip(0.1))
    if (np.abs(np.diff(log_nn)) > _IRREGULAR_CHANGE).any():
        return f"{name or 'sinus rhythm'} with irregular intervals"
    return name or "the beats are regular, but their shape is not that of a plain sinus rhythm"
