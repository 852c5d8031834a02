"""Whether a file's predictions can be trusted, and the reasons if not."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import special

from physioprior._utils.errors import format_count
from physioprior.cli.report.predictions import FilePredictions, score_files
from physioprior.models.tracking.tracker import UNSURE
from physioprior.signals.laterality import hand_side, is_rest

# These are heuristics.
_MAX_BAD_SHARE = 0.2  # of the windows, withheld for their signal
_MAX_STATIC_BAD_SHARE = 0.5  # of the windows, in which one electrode is bad
_MAX_OVERCONFIDENT_ACCURACY = 0.85  # above it, too high a probability misleads no one
_MIN_TRIALS = 10  # or sliding windows that do not overlap, to say that predictions are stuck
_STUCK_SHARE, _STUCK_SHARE_WITH_LABELS = 0.9, 0.75
_P_VALUE = 0.02  # one-sided


def describe_verdict(files: Sequence[FilePredictions]) -> tuple[str, bool]:
    """The verdict and the share withheld in words, and whether the result is clearly good."""
    score, withheld = score_files(files), _describe_withheld(files)
    if problems := [problem for file in files if (problem := _describe_problem(file))]:
        if len(files) > 1:
            return f"Do not rely on {len(problems)} of the {len(files)} files. {withheld}", False
        return f"{problems[0]} {withheld}", False
    if score is None or len(set(score.truth)) < 2:
        text = "No problem was found, but nothing shows that the decisions are right."
        return f"{text} {withheld}", False
    if not score.is_clearly_above_chance:
        return f"The decisions are not clearly above chance. {withheld}", False
    return f"The decisions are clearly above chance. {withheld}", True


def _describe_withheld(files: Sequence[FilePredictions]) -> str:
    reasons = [reason for file in files for reason in file.decisions.reasons]
    n_withheld, n_unsure = sum(map(bool, reasons)), reasons.count(UNSURE)
    if not n_withheld:
        return "None is withheld."
    text = f"Withheld: {n_withheld} of {len(reasons)} ({n_withheld / len(reasons):.0%})"
    if 0 < n_unsure < n_withheld:
        return f"{text}, {n_withheld - n_unsure} for a bad signal and the others as unsure."
    cause = "as unsure: see --threshold and --dwell" if n_unsure else "for a bad signal"
    return f"{text}, {cause}."


def _describe_problem(file: FilePredictions) -> str:
    """Empty if there is no reason to distrust the recording or its predictions."""
    sentences = []
    causes = Counter(reason for reason in file.decisions.reasons if reason not in ("", UNSURE))
    if causes.total() > _MAX_BAD_SHARE * len(file.onsets):
        sentences.append(
            f"Many {file.unit}s are unusable, mostly since {causes.most_common(1)[0][0]}."
        )
    doubts = [_stuck(file) or _reversed(file) or _overconfident(file)]
    if file.is_static and _worst_electrodes_share(file) > _MAX_STATIC_BAD_SHARE:
        doubts.append("An electrode was mostly bad, and --static decides despite that.")
    if any(doubts):
        sentences += ["Do not rely on these predictions.", *filter(None, doubts)]
    return " ".join(sentences)


def _worst_electrodes_share(file: FilePredictions) -> float:
    counts = Counter(name for faults in file.decisions.faults for name in faults)
    return max(counts.values(), default=0) / len(file.onsets)


def _at_most(count: int, n_trials: int, rate: float) -> float:
    """The binomial probability of ``count`` or fewer."""
    return float(special.bdtr(count, n_trials, rate))


def _stuck(file: FilePredictions) -> str:
    predicted = file.predicted[file.is_decided]
    if len(predicted) * file.independent_share < _MIN_TRIALS:
        return ""
    best = int(np.bincount(predicted).argmax())
    name, count = file.classes[best], int(np.sum(predicted == best))
    text = f"They are stuck on one class: {count} of {format_count(len(predicted), 'decision')}"
    if file.is_scored.any():
        named = file.predicted[file.is_scored] == best
        true_share = np.mean(file.truth[file.is_scored] == best)
        is_too_often = _at_most(int(np.sum(~named)), len(named), 1 - true_share) < _P_VALUE
        if named.mean() < _STUCK_SHARE_WITH_LABELS or not is_too_often:
            return ""
        return f"{text} are {name}, but only {true_share:.0%} of the trials. Calibrate again."
    if count < _STUCK_SHARE * len(predicted) or is_rest(name) or file.has_one_class:
        return ""
    return f"{text} are {name}. Unless the person did nothing else, calibrate again."


def _reversed(file: FilePredictions) -> str:
    sides = np.array([hand_side(name) or "" for name in file.classes])
    if len(sides) == 2 and not sides.any():  # such as T1 and T2
        sides = np.array(["l", "r"])
    truth, predicted = sides[file.truth[file.is_scored]], sides[file.predicted[file.is_scored]]
    agrees = (truth == predicted)[(truth != "") & (predicted != "")]
    if not len(agrees) or _at_most(int(agrees.sum()), len(agrees), 0.5) >= _P_VALUE:
        return ""
    return (
        f"The sides look reversed: {np.sum(~agrees)} of {len(agrees)} name the opposite class. "
        "Check --events, and whether the left and right electrodes are swapped."
    )


def _overconfident(file: FilePredictions) -> str:
    if not file.is_scored.any():
        return ""
    confidence = file.decisions.probabilities[file.is_scored].max(axis=1).mean()
    is_right = (file.truth == file.predicted)[file.is_scored]
    p_value = _at_most(int(is_right.sum()), len(is_right), confidence)
    if is_right.mean() > _MAX_OVERCONFIDENT_ACCURACY or p_value >= _P_VALUE / 2:
        return ""
    return (
        f"The probabilities are too high: they average {confidence:.0%}, and {is_right.mean():.0%} "
        "of the decisions are right. Calibrate again, with labels."
    )
